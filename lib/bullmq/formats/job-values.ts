import { encode, type Encoded } from '../../codec/encode.js';
import type { KnownClasses } from '../../codec/known-classes.js';
import { UnsupportedValueError } from '../../codec/unsupported-value.js';
import { WorkflowError } from '../../model/errors.js';
import { isRecord } from '../../support/objects.js';
import { messageOf } from '../../support/text.js';
import { StoredErrors } from './stored-errors.js';

/** The version of a stored record, unless it says otherwise. docs/queues.md describes them. */
export const VERSION = 1;

export type Stored = Record<string, unknown>;

/** Stores and reads the values in one workflow's jobs, with errors that say which one failed. */
export class JobValues {
  readonly errors: StoredErrors;

  constructor(
    private readonly workflow: string,
    private readonly classes: KnownClasses,
    warnOnce: (topic: string, message: string) => void,
  ) {
    this.errors = new StoredErrors(classes, (className, loss) =>
      warnOnce(
        `error class ${className}`,
        `An error of class ${className} that is stored in a job of workflow "${workflow}" ${loss}`,
      ),
    );
  }

  /** For an input or a context. `subject` begins the message, and `root` the path in it. */
  encode(value: unknown, code: string, subject: string, root: string): Encoded {
    try {
      return encode(value, this.classes);
    } catch (error) {
      throw this.refusal(error, code, subject, root);
    }
  }

  /** For what a step or the workflow gave, which may hold errors. Throws `INVALID_RESULT`. */
  encodeResult(value: unknown, subject: string, root: string): Encoded {
    try {
      return this.errors.encode(value);
    } catch (error) {
      throw this.refusal(error, 'INVALID_RESULT', subject, root);
    }
  }

  decode(encoded: unknown): unknown {
    if (encoded === undefined) throw malformed();
    return this.errors.decode(encoded);
  }

  /** Turns whatever `read` throws into `UNREADABLE_JOB`. */
  reading<T>(part: string, read: () => T): T {
    try {
      return read();
    } catch (cause) {
      // The message of a SyntaxError quotes the data.
      const why = (cause as Error).name === 'SyntaxError' ? 'It is not JSON.' : messageOf(cause);
      throw new WorkflowError(
        'UNREADABLE_JOB',
        `The ${part} of this job of workflow "${this.workflow}" cannot be read. ${why} Give every ` +
          'process on the queue the same "classes" and "codecs", and the same release of this library.',
      );
    }
  }

  private refusal(error: unknown, code: string, subject: string, root: string): unknown {
    if (!(error instanceof UnsupportedValueError)) return error;
    return new WorkflowError(
      code,
      `${subject} of workflow "${this.workflow}" cannot be stored in a job: ` +
        `${error.describe(root)}. Keep to plain data, and list its classes in the queue's ` +
        `"classes".${error.advice}`,
      error.cause === undefined ? undefined : { cause: error.cause },
    );
  }
}

/** Gives `stored` as a record, and throws unless its version is from 1 to `latest`. */
export function open(stored: unknown, latest = VERSION): Stored {
  const version = isRecord(stored) ? stored.v : undefined;
  if (typeof version !== 'number') throw new Error('This library did not write it.');
  if (Number.isInteger(version) && version >= 1 && version <= latest) return stored as Stored;
  throw new Error(`Its format is version ${version}, and this release knows version ${latest}.`);
}

export function malformed(): Error {
  return new Error('A stored record is malformed.');
}
