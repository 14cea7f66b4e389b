import { randomUUID } from 'node:crypto';
import { Queue } from 'bullmq';
import { WorkflowError } from '../model/errors.js';
import { isRecord } from '../support/option-rules.js';
import { checkEnqueueOptions } from './check-options.js';
import { reviveError } from './formats/failure.js';
import { jobIdOf } from './formats/job-id.js';
import type { JobStatus } from './job-status.js';
import type { EnqueueOptions } from './options.js';
import type { QueueContext } from './queue-context.js';
import { JobRecords } from './redis/job-records.js';
import { connectionOptionsOf, Link } from './redis/link.js';
import { Waiters } from './waiters.js';

/** The side of a queue that adds jobs and asks after them. */
export class Producer {
  private readonly name: string;
  private readonly queue: Queue;
  private readonly link: Link;
  private readonly records: JobRecords;
  private readonly waiters: Waiters;

  constructor(private readonly context: QueueContext) {
    const { name, telemetry } = context.options;
    this.name = name;
    this.queue = new Queue(name, { ...connectionOptionsOf(context.options), telemetry });
    this.link = new Link(this.queue, context);
    this.records = new JobRecords(this.link);
    this.waiters = new Waiters(context, (jobIds) =>
      this.link.call(() => this.records.outcomes(jobIds)),
    );
  }

  async enqueue(input: unknown, options: EnqueueOptions = {}): Promise<string> {
    const { workflow, codec } = this.context;
    checkEnqueueOptions(options, this.name);
    workflow.checkInput(input);
    const data = codec.writeJob(input);
    const given = Object.entries(options).filter(([, value]) => value !== undefined);
    const {
      id = randomUUID(),
      sizeLimit,
      ...jobOptions
    }: EnqueueOptions = { ...this.context.options.defaultJobOptions, ...Object.fromEntries(given) };
    if (sizeLimit !== undefined) this.checkSize(Buffer.byteLength(JSON.stringify(data)), sizeLimit);
    const jobId = jobIdOf(id);
    await this.link.call(() => this.queue.add(workflow.name, data, { ...jobOptions, jobId }));
    return id;
  }

  async status(id: string): Promise<JobStatus | undefined> {
    const { codec } = this.context;
    const jobId = this.jobIdOf(id);
    const found = await this.link.call(() => this.records.status(jobId, codec.stepNames));
    if (!found) return undefined;
    const { state, attempts, outcome } = found;
    if (!outcome) return { id, state, steps: found.steps, attempts };
    if (outcome.state === 'completed') {
      return { id, state, steps: codec.stepsOfResult(outcome.stored), attempts };
    }
    const { name, message, code, http, steps } = codec.readFailure(outcome.stored);
    const error = {
      name,
      message,
      ...(code !== undefined && { code }),
      ...(http && { status: http.status }),
    };
    const wasCancelled = found.isCancelled && code === 'CANCELLED';
    return {
      id,
      state: wasCancelled ? 'cancelled' : 'failed',
      steps: steps ?? found.steps,
      attempts,
      error,
    };
  }

  async result(id: string, options?: { signal?: AbortSignal }): Promise<unknown> {
    const { codec } = this.context;
    const outcome = await this.waiters.outcomeOf(this.jobIdOf(id), this.signalOf(options));
    if (outcome.state === 'completed') return codec.readResult(outcome.stored);
    throw reviveError(codec.readFailure(outcome.stored));
  }

  async cancel(id: string): Promise<boolean> {
    const jobId = this.jobIdOf(id);
    return this.link.call(() => this.records.cancel(jobId));
  }

  endWaiting(): Promise<void> {
    return this.waiters.close();
  }

  async close(): Promise<void> {
    await this.link.settled();
    await this.waiters.close();
    await this.link.sever();
  }

  private jobIdOf(id: unknown): string {
    if (typeof id === 'string') return jobIdOf(id);
    throw new WorkflowError(
      'INVALID_INPUT',
      `Queue "${this.name}" was given an id that is no string. Pass what enqueue() gave.`,
    );
  }

  /** Catches the slips that would leave a wait deaf to its caller's abort. */
  private signalOf(options: unknown = {}): AbortSignal | undefined {
    const isSignal = (value: unknown) => isRecord(value) && 'addEventListener' in value;
    if (isRecord(options) && !isSignal(options) && (!options.signal || isSignal(options.signal))) {
      return (options.signal || undefined) as AbortSignal | undefined;
    }
    throw new WorkflowError(
      'INVALID_INPUT',
      `Queue "${this.name}" was given options that it cannot use. ` +
        'Call result(id, { signal }), where signal is an AbortSignal.',
    );
  }

  private checkSize(bytes: number, limit: number): void {
    if (bytes <= limit) return;
    throw new WorkflowError(
      'INVALID_INPUT',
      `A job for queue "${this.name}" takes ${bytes} bytes, and "sizeLimit" is ${limit}. ` +
        'Store the data elsewhere, and enqueue its key.',
    );
  }
}
