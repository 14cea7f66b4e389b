import { decode } from '../../codec/decode.js';
import { encode, type Encoded } from '../../codec/encode.js';
import type { KnownClasses } from '../../codec/known-classes.js';
import { UnsupportedValueError } from '../../codec/unsupported-value.js';
import { knownClassesOf } from '../../container/known-classes.js';
import { signatureOf } from '../../graph/labels.js';
import type { Plan } from '../../graph/plan.js';
import { WorkflowError } from '../../model/errors.js';
import { unpack } from '../../run/slots.js';
import type { Checkpoint } from '../../run/undo/checkpoint.js';
import type { Class } from '../../support/classes.js';
import { isRecord } from '../../support/option-rules.js';
import { messageOf } from '../../support/text.js';
import { cancelledError, stalledError } from '../errors.js';
import { type Failure, failureOf } from './failure.js';
import { fingerprintOf } from './fingerprint.js';

/** Of every record below. docs/queues.md describes them, and test/bullmq/fixtures has samples. */
const VERSION = 1;

type Stored = Record<string, unknown>;
export type OrderedCheckpoint = Checkpoint & { readonly order: number };

/** That a job has failed for good. It is written before the first undo. */
export interface FinalFailure {
  readonly failure: Failure;
  /** BullMQ's count of stalls at the time. A higher one means that the undoing was cut off. */
  readonly stalls: number;
}

/** Turns what one workflow's jobs hold into JSON, and back. */
export class JobCodec {
  readonly stepNames: readonly string[];
  private readonly isStep: ReadonlySet<string>;
  private readonly classes: KnownClasses;
  private readonly takes: string;
  private readonly graph: string;
  private readonly workflow: string;

  constructor(
    private readonly plan: Plan,
    classes: readonly Class[] | undefined,
  ) {
    this.stepNames = plan.steps.map(({ name }) => name);
    this.isStep = new Set(this.stepNames);
    this.classes = knownClassesOf(plan, classes);
    this.takes = signatureOf(plan.input, plan);
    this.graph = fingerprintOf(plan);
    this.workflow = plan.name;
  }

  writeJob(input: unknown): Stored {
    const encoded = this.encode(input, 'INVALID_INPUT', 'The input', 'input');
    return { v: VERSION, takes: this.takes, input: encoded };
  }

  readInput(data: unknown): unknown {
    const { takes, input } = this.reading('input', () => open(data));
    if (takes === this.takes) return this.reading('input', () => decode(input, this.classes));
    throw this.graphChanged(`was enqueued with ${String(takes)}, and it now takes ${this.takes}`);
  }

  writeResult(output: unknown, steps: readonly string[]): Stored {
    const encoded = this.encode(output, 'INVALID_RESULT', 'The output', 'output');
    return { v: VERSION, steps, output: encoded };
  }

  /** Refuses a step's part of the output while the run can still fail, and so be undone. */
  checkOutputIn({ step, item, result }: Checkpoint): void {
    if (item !== undefined) return;
    for (const { type } of this.plan.output.ports) {
      const slot = this.plan.slotOf.get(type)!;
      const producer = this.plan.producerOf[slot];
      if (producer?.name !== step) continue;
      const values: unknown[] = [];
      unpack(producer.results, result, values, 0);
      this.writeResult(values[slot - producer.firstSlot], []);
    }
  }

  readResult(text: string): unknown {
    return this.reading('output', () => decode(open(JSON.parse(text)).output, this.classes));
  }

  stepsOfResult(text: string): string[] {
    return this.reading('output', () => open(JSON.parse(text)).steps as string[]);
  }

  /** For BullMQ's `failedReason`, the one field that is written together with the failed state. */
  writeFailure(failure: Failure, steps: readonly string[]): string {
    return JSON.stringify({ v: VERSION, ...failure, steps });
  }

  /** Without `text`, the job was cancelled while no worker had it. */
  readFailure(text: string | undefined): Failure & { steps?: string[] } {
    if (text === undefined) return failureOf(cancelledError(this.workflow));
    if (text.startsWith('{"v":')) {
      return this.reading('error', () => open(JSON.parse(text)) as unknown as Failure);
    }
    // BullMQ failed the job itself.
    const hasStalled = text.endsWith('more than allowable limit');
    return hasStalled ? failureOf(stalledError(this.workflow)) : { name: 'Error', message: text };
  }

  /** Says, for all checkpoints of a job, which format and which graph they are of. */
  writeHeader(): string {
    return JSON.stringify({ v: VERSION, graph: this.graph });
  }

  isOwnHeader(text: string): boolean {
    return this.reading('checkpoints', () => open(JSON.parse(text))).graph === this.graph;
  }

  otherGraph(): WorkflowError {
    return this.graphChanged(
      'has checkpoints of another graph: steps, types or links have changed',
    );
  }

  writeCheckpoint({ step, item, result, toUndo }: Checkpoint, order: number): string {
    const subject = `The result of ${step}`;
    const encoded = (value: unknown) => this.encode(value, 'INVALID_RESULT', subject, 'result');
    // The result is nearly always what there is to undo, and is then written once.
    const undo = toUndo.map((value) => (Object.is(value, result) ? [] : [encoded(value)]));
    return JSON.stringify({ order, step, item, result: encoded(result), undo });
  }

  readCheckpoint(text: string): OrderedCheckpoint {
    return this.reading('checkpoints', () => {
      const stored = JSON.parse(text) as OrderedCheckpoint & { undo: Encoded[][] };
      const { order, step, item } = stored;
      if (!this.isStep.has(step) || !Array.isArray(stored.undo)) throw malformed();
      const result = decode(stored.result, this.classes);
      const toUndo = stored.undo.map((own) => (own.length ? decode(own[0], this.classes) : result));
      return { order, step, item, result, toUndo };
    });
  }

  writeFinalFailure(final: FinalFailure): string {
    return JSON.stringify(final);
  }

  readFinalFailure(text: string): FinalFailure {
    return this.reading('checkpoints', () => {
      const stored: unknown = JSON.parse(text);
      if (!isRecord(stored) || !isRecord(stored.failure)) throw malformed();
      return stored as unknown as FinalFailure;
    });
  }

  private encode(value: unknown, code: string, subject: string, root: string): Encoded {
    try {
      return encode(value, this.classes);
    } catch (error) {
      if (!(error instanceof UnsupportedValueError)) throw error;
      throw new WorkflowError(
        code,
        `${subject} of workflow "${this.workflow}" cannot be stored in a job: ` +
          `${error.describe(root)}. Keep to plain data, and list its classes in the queue's "classes".`,
      );
    }
  }

  private reading<T>(part: string, read: () => T): T {
    try {
      return read();
    } catch (cause) {
      // The message of a SyntaxError quotes the data.
      const why = (cause as Error).name === 'SyntaxError' ? 'It is not JSON.' : messageOf(cause);
      throw new WorkflowError(
        'UNREADABLE_JOB',
        `The ${part} of this job of workflow "${this.workflow}" cannot be read. ${why} ` +
          'Give every process on the queue the same "classes" and the same release of this library.',
      );
    }
  }

  private graphChanged(how: string): WorkflowError {
    return new WorkflowError(
      'GRAPH_CHANGED',
      `This job of workflow "${this.workflow}" ${how}. Nothing more was run or undone, and the ` +
        'job keeps its input. Retry it on a worker with the earlier graph, or enqueue it under a new id.',
    );
  }
}

function open(stored: unknown): Stored {
  if (isRecord(stored) && stored.v === VERSION) return stored;
  const version = isRecord(stored) && typeof stored.v === 'number' ? stored.v : undefined;
  throw new Error(
    version === undefined
      ? 'This library did not write it.'
      : `Its format is version ${version}, and this release knows version ${VERSION}.`,
  );
}

const malformed = () => new Error('A stored record is malformed.');
