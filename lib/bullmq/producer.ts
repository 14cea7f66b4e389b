import { randomUUID } from 'node:crypto';
import { Queue } from 'bullmq';
import { WorkflowError } from '../model/errors.js';
import { isRecord } from '../support/objects.js';
import { checkEnqueueOptions } from './check-options.js';
import { reviveError } from './formats/failure.js';
import { jobIdOf } from './formats/ids.js';
import type { EnqueueOptions, JobStatus } from './job.js';
import type { QueueParts } from './queue-parts.js';
import { JobRecords } from './redis/job-records.js';
import { connectionOptionsOf, Connections } from './redis/connections.js';
import { Waiters } from './waiters.js';

/** The side of a queue that adds jobs and reads how they stand. */
export class Producer {
  private readonly name: string;
  private readonly queue: Queue;
  private readonly connections: Connections;
  private readonly records: JobRecords;
  private readonly waiters: Waiters;

  constructor(private readonly parts: QueueParts) {
    const { name, telemetry } = parts.options;
    this.name = name;
    this.queue = new Queue(name, { ...connectionOptionsOf(parts.options), telemetry });
    this.connections = new Connections(this.queue, parts);
    this.records = new JobRecords(this.connections.backend);
    this.waiters = new Waiters(parts, (jobIds) =>
      this.connections.call(() => this.records.outcomes(jobIds)),
    );
  }

  async enqueue(input: unknown, options: EnqueueOptions = {}): Promise<string> {
    const { workflow, codec, context } = this.parts;
    checkEnqueueOptions(options, this.name);
    workflow.checkInput(input);
    const given = Object.entries(options).filter(([, value]) => value !== undefined);
    const {
      id = randomUUID(),
      sizeLimit,
      ...jobOptions
    }: EnqueueOptions = { ...this.parts.options.defaultJobOptions, ...Object.fromEntries(given) };
    const data = codec.writeJob(id, { input, context: context?.capture() });
    if (sizeLimit !== undefined) this.checkSize(Buffer.byteLength(JSON.stringify(data)), sizeLimit);
    const jobId = jobIdOf(id);
    await this.connections.call(() =>
      this.queue.add(workflow.name, data, { ...jobOptions, jobId }),
    );
    return id;
  }

  async status(id: string): Promise<JobStatus | undefined> {
    const { codec } = this.parts;
    const jobId = this.jobIdOf(id);
    const found = await this.connections.call(() => this.records.status(jobId, codec.stepNames));
    if (!found) return undefined;
    const { state, steps, attempts, outcome } = found;
    const failedUndos = codec.readFailedUndos(found.failedUndos);
    const status = { id, state, steps, attempts, ...(failedUndos.length > 0 && { failedUndos }) };
    if (!outcome) return status;
    if (outcome.state === 'completed') {
      return { ...status, steps: codec.stepsOfResult(outcome.stored) };
    }
    const failure = codec.readFailure(outcome.stored);
    const { name, message, code, http } = failure;
    return {
      ...status,
      state: found.isCancelled && code === 'CANCELLED' ? 'cancelled' : 'failed',
      steps: failure.steps ?? steps,
      error: {
        name,
        message,
        ...(code !== undefined && { code }),
        ...(http && { status: http.status }),
      },
    };
  }

  async result(id: string, options?: { signal?: AbortSignal }): Promise<unknown> {
    const { codec } = this.parts;
    const outcome = await this.waiters.outcomeOf(this.jobIdOf(id), this.signalOf(options));
    if (outcome.state === 'completed') return codec.readResult(outcome.stored);
    throw reviveError(codec.readFailure(outcome.stored));
  }

  /** Waits for a job to end. `jobId` is BullMQ's. */
  async completes(jobId: string): Promise<boolean> {
    return (await this.waiters.outcomeOf(jobId, undefined)).state === 'completed';
  }

  async cancel(id: string): Promise<boolean> {
    const jobId = this.jobIdOf(id);
    return this.connections.call(() => this.records.cancel(jobId));
  }

  endWaiting(): Promise<void> {
    return this.waiters.close();
  }

  async close(): Promise<void> {
    await this.connections.settled();
    await this.waiters.close();
    await this.connections.disconnect();
  }

  private jobIdOf(id: unknown): string {
    if (typeof id === 'string') return jobIdOf(id);
    throw new WorkflowError(
      'INVALID_INPUT',
      `Queue "${this.name}" was given an id that is no string. Pass what enqueue() gave.`,
    );
  }

  /** Catches the mistakes that would make a wait ignore its caller's abort. */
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
