import { createHash } from 'node:crypto';
import type { IRedisClient, RedisQueueBackend } from 'bullmq';
import { ignore } from '../../support/maybe-async.js';
import type { JobState } from '../job.js';
import { CANCELLED, CANCELLING, SCRIPTS } from './scripts.js';

/** How a job ended, with what it left. A job that was cancelled while it waited left nothing. */
export type Outcome =
  | { readonly state: 'completed'; readonly stored: string }
  | { readonly state: 'failed'; readonly stored: string | undefined };

export interface Outcomes {
  readonly found: (Outcome | 'pending' | 'missing')[];
  /** Whatever happens to these jobs from now on is in the events after this one. */
  readonly lastEventId: string;
}

/** A job's lock, as the worker that took it finds it. `cancelled` is held too. */
export type LockState = 'held' | 'cancelled' | 'lost';

type OutcomeReply = [state: Outcome['state'] | 'pending' | 'missing', stored?: string];
type StatusReply = [OutcomeReply, JobState, number, 0 | 1, string[], string];

// Two releases of this library may share one client.
const REVISION = createHash('sha256').update(JSON.stringify(SCRIPTS)).digest('hex').slice(0, 8);
const commandOf = (script: string) => `typedWorkflow:${REVISION}:${script}`;

export function isCancelled(progress: unknown): boolean {
  return progress === CANCELLING || progress === CANCELLED;
}

/** Reads and writes what BullMQ has no call for. Each method is atomic, and one round trip. */
export class JobRecords {
  private readonly backend: RedisQueueBackend;
  private readonly client: Promise<IRedisClient>;

  constructor({ backend }: { backend: RedisQueueBackend }) {
    this.backend = backend;
    this.client = backend.client.then((client) => {
      for (const [name, script] of Object.entries(SCRIPTS)) {
        client.defineCommand(commandOf(name), script);
      }
      return client;
    });
    this.client.catch(ignore);
  }

  async outcomes(jobIds: readonly string[]): Promise<Outcomes> {
    const args = [this.key('events'), ...jobIds.map((jobId) => this.key(jobId))];
    const [lastEventId, replies] = await this.run<[string, OutcomeReply[]]>('outcomes', args);
    return { lastEventId, found: replies.map(outcomeOf) };
  }

  async status(jobId: string, stepNames: readonly string[]) {
    const args = [this.key(jobId), this.key('delayed'), jobId, ...stepNames];
    const [reply, place, attempts, cancelled, saved, progress] = await this.run<StatusReply>(
      'status',
      args,
    );
    const outcome = outcomeOf(reply);
    if (outcome === 'missing') return undefined;
    const reported = progress && (JSON.parse(progress) as { attempt: number; steps: string[] });
    const isCurrent = reported && place === 'active' && reported.attempt === attempts;
    return {
      state: outcome === 'pending' ? place : outcome.state,
      outcome: outcome === 'pending' ? undefined : outcome,
      attempts,
      isCancelled: cancelled === 1,
      steps: isCurrent ? reported.steps : saved,
    };
  }

  async cancel(jobId: string): Promise<boolean> {
    if ((await this.run('cancel', [this.key(jobId), this.key('events'), jobId])) === 0)
      return false;
    await this.promote(jobId);
    return true;
  }

  /** For a job that was cancelled in the moment before it began to wait for its next attempt. */
  async promoteIfCancelled(jobId: string): Promise<void> {
    const progress = await (await this.client).hget(this.key(jobId), 'progress');
    if (progress && isCancelled(JSON.parse(progress))) await this.promote(jobId);
  }

  async fields(jobId: string): Promise<Record<string, string>> {
    return (await this.client).hgetall(this.key(jobId));
  }

  /** Sets fields, but only for the holder of the job's lock. */
  write(jobId: string, token: string, fields: Record<string, string>): Promise<LockState> {
    return this.run('write', [this.key(jobId), token, ...Object.entries(fields).flat()]);
  }

  clear(jobId: string, token: string): Promise<LockState> {
    return this.run('clear', [this.key(jobId), token]);
  }

  /** BullMQ refuses to promote a job that is not delayed, which does no harm. */
  private promote(jobId: string): Promise<void> {
    return this.backend.promote(jobId).catch(ignore);
  }

  private key(name: string): string {
    return this.backend.toKey(name);
  }

  private async run<T>(script: keyof typeof SCRIPTS, args: string[]): Promise<T> {
    return (await this.client).runCommand(commandOf(script), args) as Promise<T>;
  }
}

function outcomeOf([state, stored]: OutcomeReply): Outcomes['found'][number] {
  return state === 'pending' || state === 'missing' ? state : ({ state, stored } as Outcome);
}
