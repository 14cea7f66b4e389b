import { outputSteps, signatureOf } from '../../graph/labels.js';
import type { Plan, PlannedStep } from '../../graph/plan.js';
import { outputValuesIn } from '../../run/slots.js';
import type { Checkpoint } from '../../run/checkpoints/checkpoint.js';
import { cancelledError, graphChanged, noContext, stalledError } from '../errors.js';
import type { FailedUndo } from '../job.js';
import { type Failure, failureOf } from './failure.js';
import { isPlainId } from './ids.js';
import { type JobValues, malformed, open, type Stored, VERSION } from './job-values.js';

/** A worker that knows only version 1 would run such a job without its context. */
const VERSION_WITH_CONTEXT = 2;

export interface JobData {
  readonly input: unknown;
  /** What `context.capture` gave, if anything. */
  readonly context: unknown;
}

/** Turns the data, results and failures of one workflow's jobs into JSON, and back. */
export class JobCodec {
  readonly stepNames: readonly string[];
  private readonly outputSteps: ReadonlyMap<string, PlannedStep>;
  private readonly takes: string;

  constructor(
    private readonly plan: Plan,
    private readonly values: JobValues,
    private readonly restoresContext: boolean,
  ) {
    this.stepNames = plan.steps.map(({ name }) => name);
    this.outputSteps = new Map(outputSteps(plan).map((step) => [step.name, step]));
    this.takes = signatureOf(plan.input, plan);
  }

  writeJob(id: string, { input, context }: JobData): Stored {
    const job = {
      v: VERSION,
      takes: this.takes,
      input: this.values.encode(input, 'INVALID_INPUT', 'The input', 'input'),
      ...(!isPlainId(id) && { id }),
    };
    if (context === undefined) return job;
    const subject = 'The value from "context.capture"';
    const encoded = this.values.encode(context, 'CONTEXT_FAILED', subject, 'context');
    return { ...job, v: VERSION_WITH_CONTEXT, context: encoded };
  }

  /** Throws `GRAPH_CHANGED` or `UNREADABLE_JOB`. */
  readJob(data: unknown): JobData {
    const { values, takes, plan } = this;
    const stored = values.reading('input', () => open(data, VERSION_WITH_CONTEXT));
    const context = stored.v === VERSION ? undefined : this.readContext(stored);
    if (stored.takes !== takes) {
      const how = `was enqueued with ${String(stored.takes)}, and it now takes ${takes}`;
      throw graphChanged(plan.name, how);
    }
    return { input: values.reading('input', () => values.decode(stored.input)), context };
  }

  writeResult(output: unknown, steps: readonly string[]): Stored {
    const encoded = this.values.encodeResult(output, 'The output', 'output');
    return { v: VERSION, steps, output: encoded };
  }

  /** Throws if this result is part of the output and cannot be stored, so that the job fails early. */
  checkOutputIn({ step, item, result }: Checkpoint): void {
    const planned = this.outputSteps.get(step);
    if (!planned || planned.mayFail || item !== undefined) return;
    for (const value of outputValuesIn(this.plan, step, result)) this.writeResult(value, []);
  }

  readResult(text: string): unknown {
    const { values } = this;
    return values.reading('output', () => values.decode(open(JSON.parse(text)).output));
  }

  stepsOfResult(text: string): string[] {
    return this.values.reading('output', () => open(JSON.parse(text)).steps as string[]);
  }

  /** For BullMQ's `failedReason`, the one field that is written together with the failed state. */
  writeFailure(failure: Failure, steps?: readonly string[]): string {
    return JSON.stringify({ v: VERSION, ...failure, steps });
  }

  /** Without `text`, the job was cancelled while no worker had it. */
  readFailure(text: string | undefined): Failure & { steps?: string[] } {
    const { name } = this.plan;
    if (text === undefined) return failureOf(cancelledError(name));
    if (text.startsWith('{"v":')) {
      return this.values.reading('error', () => open(JSON.parse(text)) as unknown as Failure);
    }
    // BullMQ failed the job itself.
    const hasStalled = text.endsWith('more than allowable limit');
    return hasStalled ? failureOf(stalledError(name)) : { name: 'Error', message: text };
  }

  readFailedUndos(text: string): FailedUndo[] {
    return this.values.reading('failed undos', () => JSON.parse(text) as FailedUndo[]);
  }

  private readContext(stored: Stored): unknown {
    const { values } = this;
    const context = values.reading('context', () => {
      if (!('context' in stored)) throw malformed();
      return values.decode(stored.context);
    });
    if (!this.restoresContext) throw noContext(this.plan.name);
    return context;
  }
}
