import { AsyncResource } from 'node:async_hooks';
import { WorkflowError } from '../../model/errors.js';
import type { Keys } from '../keys.js';
import type { Reporter } from '../reporter.js';
import type { LoadInput, LoadKind, Wanted } from './load.js';

const CODEC_HINT =
  'An object that fills in a cache of its own when it is read needs one of "codecs".';

/**
 * Keeps one input's result from being stored under another's key, when a caller changes its object
 * after the call. A run either works on a copy, or its input is compared before and after.
 */
export class Inputs {
  /** A load is given the caller's own object, until one of those has changed during its run. */
  private copiesAll = false;

  constructor(
    private readonly keys: Keys,
    private readonly reporter: Reporter,
  ) {}

  /** Called in the caller's async context, before the caller has its answer. */
  forLoad(wanted: readonly Wanted[], kind: LoadKind): LoadInput[] {
    const callerScope = this.keys.isCustom ? new AsyncResource('TypedWorkflowCaller') : undefined;
    const copies = kind === 'refresh' || this.copiesAll;
    return wanted.map((one) => {
      const { item, text, key, stale } = one;
      return { item, text, key, stale, callerScope, given: copies ? this.copy(one) : item };
    });
  }

  /** The text that an input has now. `undefined` if it no longer has one. */
  textOf({ item, given, text, callerScope }: LoadInput): string | undefined {
    if (given !== item || typeof item !== 'object') return text;
    const read = () => this.keys.textOf(item);
    try {
      return callerScope ? callerScope.runInAsyncScope(read) : read();
    } catch {
      return undefined;
    }
  }

  /**
   * The error for an input that changed before its run. There is none with a custom key, which may
   * read the clock, and so differ for the same input.
   */
  refusalOf({ item, text }: LoadInput): WorkflowError | undefined {
    if (this.keys.isCustom) return undefined;
    return new WorkflowError(
      'INVALID_INPUT',
      `The input of workflow "${this.reporter.workflow}" was changed after run() was called, at ` +
        `${this.keys.pathOfChange(item, text)}. A cached workflow needs its input to stay as it ` +
        `is, so give each call its own. ${CODEC_HINT}`,
    );
  }

  changedDuringRun({ item }: LoadInput, earlier: string): void {
    this.copiesAll = true;
    this.reporter.warnOnce(
      'changed input',
      `did not store a result, because ${this.keys.pathOfChange(item, earlier)} changed during ` +
        'its run. From now on its runs are given a copy of their input, where one can be made. ' +
        CODEC_HINT,
    );
  }

  /** The item itself, unless a copy can be made that has the item's key. */
  private copy({ item, text }: Wanted): unknown {
    try {
      const copy = this.keys.copy(item);
      return copy !== item && this.keys.textOf(copy) === text ? copy : item;
    } catch {
      return item;
    }
  }
}
