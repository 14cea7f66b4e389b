// Every member of BullMQ that this library patches, or reads though it is not public. No other
// file may do either. test/bullmq/internals.redis.spec.ts fails when an upgrade moves one.
import { type Job, type Queue, type QueueEvents, RedisConnection, type Worker } from 'bullmq';
import { ignore } from '../support/maybe-async.js';
import { unsupportedBullMQ } from './errors.js';
import type { Client } from './redis/backend.js';

/** A BullMQ object that has connections of its own. */
export type ConnectionOwner = Queue | QueueEvents | Worker;

/** BullMQ's `RedisConnection`. */
export interface Connection {
  readonly client: Promise<Client>;
  readonly closing?: boolean;
  on(event: 'ready' | 'error', listener: () => void): void;
  close(force: boolean): Promise<void>;
}

export interface OwnerConnections {
  readonly main: Connection;
  /** A worker's second connection, on which it waits for jobs. */
  readonly blocking: Connection | undefined;
  isClosing(): boolean;
  /** Closes them without a word to Redis. */
  forceClose(): Promise<void>;
}

interface ConnectionHolder {
  readonly connection?: Partial<Connection>;
  readonly blockingConnection?: Partial<Connection>;
  readonly closing?: unknown;
  close(force: boolean): Promise<void>;
}

/**
 * BullMQ 6 has the connections on its public backend. BullMQ 5 has them on the object itself, as
 * protected members. Throws `QUEUE_UNAVAILABLE` if they are in neither place.
 */
export function connectionsOf(owner: ConnectionOwner): OwnerConnections {
  const backend = (owner as { getBackend?(): unknown }).getBackend?.() as
    ConnectionHolder | undefined;
  const holder: unknown = backend ?? owner;
  const { connection: main, blockingConnection } = holder as ConnectionHolder;
  if (!isConnection(main)) throw unsupportedBullMQ(owner.name, 'its connection to Redis');
  const blocking = isConnection(blockingConnection) ? blockingConnection : undefined;
  if (!backend) for (const each of [main, blocking]) if (each) ignoreErrorsAfterClose(each);
  return {
    main,
    blocking,
    isClosing: () => !!(backend?.closing || main.closing || blocking?.closing),
    async forceClose() {
      if (backend) return backend.close(true);
      await Promise.all([blocking?.close(true), main.close(true)]);
    },
  };
}

function isConnection(value: Partial<Connection> | undefined): value is Connection {
  return typeof value?.close === 'function' && typeof value.client?.then === 'function';
}

/**
 * In BullMQ 5, a connection that is closed while it connects removes its listeners and then emits
 * an error, which ends the process.
 */
function ignoreErrorsAfterClose(connection: Connection): void {
  const close = connection.close.bind(connection);
  connection.close = (force) => close(force).finally(() => connection.on('error', ignore));
}

/**
 * Early releases of BullMQ 5, such as 5.55, call `INFO` in spite of `skipVersionCheck`. This makes
 * a connection that has just been made assume the oldest Redis, as later releases do.
 */
export function skipInfo(connection: Connection): void {
  if (!('getRedisVersion' in connection)) return;
  connection.getRedisVersion = () => Promise.resolve(RedisConnection.minimumVersion);
}

/**
 * When a blocking read gets no answer, BullMQ connects its client again, even one that was
 * disconnected meanwhile. Only for a client that BullMQ made: a user's is never patched.
 */
export function forbidReconnecting(client: Client): void {
  client.connect = () => Promise.reject(new Error('Connection is closed.'));
}

interface ScriptRunner {
  execCommand?(...args: unknown[]): Promise<unknown>;
}

/**
 * Shows the hash of each job that a worker takes, as names and values in turn, before BullMQ drops
 * the fields that it does not know. Some releases show few jobs or none, so it is only a shortcut.
 */
export function watchTakenJobs(
  worker: Worker,
  listener: (jobId: string, hash: readonly string[]) => void,
): void {
  const owner = worker as unknown as { getBackend?(): ScriptRunner; scripts?: ScriptRunner };
  const runner = owner.getBackend?.() ?? owner.scripts;
  const execute = runner?.execCommand?.bind(runner);
  if (!runner || !execute) return;
  runner.execCommand = async (...args) => {
    const reply = await execute(...args);
    const [hash, jobId] = Array.isArray(reply) ? (reply as unknown[]) : [];
    if (Array.isArray(hash) && typeof jobId === 'string') listener(jobId, hash as string[]);
    return reply;
  };
}

interface LockRenewal {
  readonly lockManager?: { close?(): Promise<void> };
  /** In earlier releases of BullMQ 5, in place of the manager. */
  readonly extendLocksTimer?: NodeJS.Timeout | null;
}

/**
 * Stops the timer that renews a worker's locks, and says whether it was found. `close()` does that
 * last, and never gets so far while Redis is down.
 */
export async function stopRenewingLocks(worker: Worker): Promise<boolean> {
  const { lockManager, extendLocksTimer } = worker as unknown as LockRenewal;
  clearTimeout(extendLocksTimer ?? undefined);
  await lockManager?.close?.();
  return lockManager?.close !== undefined || extendLocksTimer !== undefined;
}

/**
 * BullMQ marks a job that has stalled too often, and then fails it without calling the processor.
 * This removes the mark from a job that has just become active, and says whether it had one.
 */
export function takeStallMark(job: Job): boolean {
  if (!job.deferredFailure) return false;
  job.deferredFailure = '';
  return true;
}

/**
 * If Redis refuses to complete a job, BullMQ fails it, though all its effects stand. After this
 * call it leaves the job active instead, so that it is recovered as stalled.
 */
export function forbidFailing(job: Job): void {
  job.moveToFailed = rethrow;
}

const rethrow = (error: Error) => Promise.reject(error);
