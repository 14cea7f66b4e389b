import { createHash } from 'node:crypto';
import { ignore } from '../../support/maybe-async.js';
import type { JobState } from '../job.js';
import { type Backend, type Client, runCommand } from './backend.js';
import { FIELD, type Fields } from './fields.js';
import { RequestBatch } from './request-batch.js';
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

/** What a worker learns when it writes. With `cancelled`, it still holds the lock. */
export type LockState = 'held' | 'cancelled' | 'lost';

/**
 * - `raise` sets a number, unless the field holds a higher one.
 * - `undoFailed` lists the value among the job's failed undos, in place of that undo's earlier entry.
 *   The field is the undo's `undoOutcome`, or '' if it will not be repeated.
 * - `undoSucceeded` takes that entry off the list for good.
 */
export type Change = [
  kind: 'set' | 'raise' | 'remove' | 'undoFailed' | 'undoSucceeded',
  field: string,
  value: string,
];

/** One time that a worker took a job. A retry by hand can reset the count, so the time is needed too. */
export interface Start {
  readonly attemptsStarted: number;
  readonly processedOn?: number;
}

interface JobIdentity extends Start {
  readonly id?: string;
  readonly timestamp: number;
}

/** How a job stands, and what one of its attempts has noted about a call. */
export interface Use {
  readonly latest: Start;
  readonly state: 'active' | 'completed' | 'other';
  readonly used: string | undefined;
}

/** A client with `stringNumbers` gives integers as strings. */
type Integer = number | string;
type OutcomeReply = [state: Outcome['state'] | 'pending' | 'missing', stored?: string];
type StatusReply = [OutcomeReply, JobState, Integer, Integer, string[], string, string[]];

// Two releases of this library may share one client, so a script's name includes a hash of its code.
const REVISION = createHash('sha256').update(JSON.stringify(SCRIPTS)).digest('hex').slice(0, 8);
const commandOf = (script: string) => `typedWorkflow:${REVISION}:${script}`;

export function isCancelled(progress: unknown): boolean {
  return progress === CANCELLING || progress === CANCELLED;
}

/** Reads and writes what BullMQ has no call for. Each method is atomic, and one round trip. */
export class JobRecords {
  private readonly client: Promise<Client>;
  private readonly batch = new RequestBatch((args) =>
    this.run('locked', [this.key('meta'), ...args]),
  );

  constructor(private readonly backend: Backend) {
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
    const [reply, place, starts, cancelled, saved, progress, failedUndos] =
      await this.run<StatusReply>('status', args);
    const outcome = outcomeOf(reply);
    if (outcome === 'missing') return undefined;
    const attempts = Number(starts);
    const reported = progress && (JSON.parse(progress) as { attempt: number; steps: string[] });
    const isCurrent = reported && place === 'active' && reported.attempt === attempts;
    return {
      state: outcome === 'pending' ? place : outcome.state,
      outcome: outcome === 'pending' ? undefined : outcome,
      attempts,
      isCancelled: Number(cancelled) === 1,
      steps: isCurrent ? reported.steps : saved,
      failedUndos,
    };
  }

  async cancel(jobId: string): Promise<boolean> {
    const reply = await this.run<Integer>('cancel', [this.key(jobId), this.key('events'), jobId]);
    if (Number(reply) === 0) return false;
    await this.promote(jobId);
    return true;
  }

  /** For a job that was cancelled in the moment before it began to wait for its next attempt. */
  async promoteIfCancelled(jobId: string): Promise<void> {
    const progress = await (await this.client).hget(this.key(jobId), 'progress');
    if (progress && isCancelled(JSON.parse(progress))) await this.promote(jobId);
  }

  /** The library's own fields of a job that this worker has just taken. */
  async fields(jobId: string): Promise<Fields> {
    const reply = await this.batch.read(this.key(jobId));
    const fields: Fields = {};
    for (let i = 0; i < reply.length; i += 2) fields[reply[i]!] = reply[i + 1]!;
    return fields;
  }

  /** Sets some fields and removes others, but only for the holder of the job's lock. */
  write(jobId: string, token: string, fields: Fields, removed: readonly string[] = []) {
    return this.batch.write(this.key(jobId), token, fields, removed) as Promise<LockState>;
  }

  /** Needs no lock. It gives `false`, and changes nothing, if an attempt has begun after `latest`. */
  async change(job: JobIdentity, changes: readonly Change[], latest?: Start): Promise<boolean> {
    const start = latest ? [`${latest.processedOn ?? 0}`, `${latest.attemptsStarted}`] : ['', ''];
    const args = [this.key(job.id!), `${job.timestamp}`, ...start, ...changes.flat()];
    return Number(await this.run<Integer>('change', args)) === 1;
  }

  async usedBy(job: JobIdentity, field: string, claims: boolean): Promise<Use> {
    const args = [this.key(job.id!), `${job.timestamp}`, field, `${job.attemptsStarted}`];
    const reply = await this.run<string[]>('usedBy', [...args, claims ? '1' : '']);
    const [starts, processedOn, state, used] = reply;
    const latest = { attemptsStarted: Number(starts), processedOn: Number(processedOn) };
    return { latest, state: state as Use['state'], used };
  }

  async readGraph(fingerprint: string): Promise<string | null> {
    return (await this.client).hget(this.key('meta'), FIELD.graph + fingerprint);
  }

  async writeGraph(fingerprint: string, text: string): Promise<void> {
    await (await this.client).hset(this.key('meta'), { [FIELD.graph + fingerprint]: text });
  }

  /** BullMQ refuses to promote a job that is not delayed, which does no harm. */
  private promote(jobId: string): Promise<void> {
    return this.backend.promote(jobId).catch(ignore);
  }

  private key(name: string): string {
    return this.backend.keyOf(name);
  }

  private async run<T>(script: keyof typeof SCRIPTS, args: string[]): Promise<T> {
    return runCommand(await this.client, commandOf(script), args) as Promise<T>;
  }
}

function outcomeOf([state, stored]: OutcomeReply): Outcomes['found'][number] {
  return state === 'pending' || state === 'missing' ? state : ({ state, stored } as Outcome);
}
