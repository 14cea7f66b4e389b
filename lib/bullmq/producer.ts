import { randomUUID } from 'node:crypto';
import { Queue } from 'bullmq';
import { WorkflowError } from '../model/errors.js';
import { watchSignal } from '../support/cancellation.js';
import { isRecord } from '../support/objects.js';
import { checkEnqueueOptions } from './check-options.js';
import { reviveError } from './formats/failure.js';
import { jobIdOf, scopedJobIdOf } from './formats/ids.js';
import { IdScopes } from './id-scopes.js';
import type { EnqueueOptions, JobStatus } from './job.js';
import type { QueueParts } from './queue-parts.js';
import { JobRecords } from './redis/job-records.js';
import { Connections } from './redis/connections.js';
import { Waiters } from './waiters.js';

/** The side of a queue that adds jobs and reads how they stand. */
export class Producer {
  private readonly name: string;
  private readonly connections: Connections<Queue>;
  private readonly records: JobRecords;
  private readonly waiters: Waiters;
  private readonly scopes: IdScopes | undefined;

  constructor(private readonly parts: QueueParts) {
    const { name, telemetry, idScope } = parts.options;
    this.name = name;
    this.connections = new Connections(
      parts,
      (options) => new Queue(name, { ...options, telemetry }),
    );
    this.scopes = idScope ? new IdScopes(parts, idScope, this.connections.backend) : undefined;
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
    const captured = context?.capture();
    const caller = this.scopes?.callerWith(captured);
    const written = codec.writeJob(id, { input, context: captured });
    // Workers read the id for their events from the data, unless BullMQ's id is `id-` and the id.
    const data = caller ? { ...written, id } : written;
    if (sizeLimit !== undefined) this.checkSize(Buffer.byteLength(JSON.stringify(data)), sizeLimit);
    const isChosen = options.id !== undefined;
    if (isChosen && captured !== undefined && captured !== null) this.warnOfSharedIds();

    const jobId = caller ? scopedJobIdOf(caller.scope, id) : jobIdOf(id);
    await this.connections.call(async (queue) => {
      const hasEarlierJob = caller && isChosen && (await this.scopes!.find(id, caller)) !== jobId;
      if (!hasEarlierJob) await queue.add(workflow.name, data, { ...jobOptions, jobId });
    });
    return id;
  }

  async status(id: string): Promise<JobStatus | undefined> {
    const { codec } = this.parts;
    const found = await this.withJob(id, (jobId) => this.records.status(jobId, codec.stepNames));
    if (!found) return undefined;
    const { state, steps, attempts, outcome } = found;
    const failedUndos = found.failedUndos.flatMap((list) => codec.readFailedUndos(list));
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
    const signal = this.signalOf(options);
    const jobId = this.scopes
      ? await unlessAborted(signal, () => this.withJob(id, (found) => Promise.resolve(found)))
      : jobIdOf(this.checkedId(id));
    const outcome = await this.waiters.outcomeOf(jobId, signal);
    if (outcome.state === 'completed') return codec.readResult(outcome.stored);
    throw reviveError(codec.readFailure(outcome.stored));
  }

  /** Waits for a job to end. `jobId` is BullMQ's. */
  async completes(jobId: string): Promise<boolean> {
    return (await this.waiters.outcomeOf(jobId, undefined)).state === 'completed';
  }

  async cancel(id: string): Promise<boolean> {
    return this.withJob(id, (jobId) => this.records.cancel(jobId));
  }

  endWaiting(): Promise<void> {
    return this.waiters.close();
  }

  async close(): Promise<void> {
    await this.connections.settled();
    await this.waiters.close();
    await this.connections.disconnect();
  }

  /** Gives `work` BullMQ's id of the job that the caller means. One deadline covers both. */
  private withJob<T>(id: string, work: (jobId: string) => Promise<T>): Promise<T> {
    const { scopes, connections, parts } = this;
    this.checkedId(id);
    if (!scopes) return connections.call(() => work(jobIdOf(id)));
    // Captured here, since the callback may run outside the caller's async context.
    const caller = scopes.callerWith(parts.context?.capture());
    return connections.call(async () => work(await scopes.find(id, caller)));
  }

  private warnOfSharedIds(): void {
    if (this.parts.options.idScope !== undefined) return;
    this.parts.warnOnce(
      'shared ids',
      `Queue "${this.name}" was given an id by a caller with a context, and all contexts share its ` +
        "ids. If two tenants choose the same id, the second job is dropped, and its caller gets the first one's " +
        'result. Set "idScope: (context) => tenant", or "idScope: false" if ids are meant to be shared.',
    );
  }

  private checkedId(id: unknown): string {
    if (typeof id === 'string') return id;
    throw new WorkflowError(
      'INVALID_INPUT',
      `Queue "${this.name}" was given an id that is no string. Pass what enqueue() gave.`,
    );
  }

  /** Refuses `result(id, signal)` and the like, where the wait would ignore its caller's abort. */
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

function unlessAborted<T>(signal: AbortSignal | undefined, work: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const working = work();
    const stopWatching = signal && watchSignal(signal, reject);
    void working.then(resolve, reject).then(stopWatching);
  });
}
