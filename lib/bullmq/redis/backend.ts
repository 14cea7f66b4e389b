// All that differs between BullMQ 5 and 6 on the side of Redis. Version 6 moved the connections of
// a queue, a worker or a reader of events into a backend. Until late in 5, a client is ioredis itself.
import { Job, type Queue, type QueueEvents, type Worker } from 'bullmq';
import { ignore } from '../../support/maybe-async.js';

export type BackendOwner = Queue | QueueEvents | Worker;

/** What is used here of a Redis client. */
export interface Client {
  readonly status: string;
  readonly isCluster?: boolean;
  connect(): Promise<unknown>;
  disconnect(): void;
  defineCommand(name: string, script: { numberOfKeys: number; lua: string }): void;
  runCommand?(name: string, args: string[]): Promise<unknown>;
  hget(key: string, field: string): Promise<string | null>;
  hset(key: string, fields: Record<string, string>): Promise<unknown>;
}

export interface Connection {
  readonly client: Promise<Client>;
  readonly closing?: boolean;
  on(event: 'ready' | 'error', listener: () => void): void;
  close(force: boolean): Promise<void>;
}

export interface Backend {
  readonly connection: Connection;
  /** A worker's, on which it waits for jobs. */
  readonly blockingConnection: Connection | undefined;
  keyOf(name: string): string;
  promote(jobId: string): Promise<void>;
  /**
   * Shows the hash of each job that a worker takes, as names and values in turn, before BullMQ drops
   * the fields that it does not know. Some versions show few jobs or none, so this is only a hint.
   */
  onJobTaken(listener: (jobId: string, hash: readonly string[]) => void): void;
  isClosing(): boolean;
  forceClose(): Promise<void>;
}

interface ScriptRunner {
  execCommand?(...args: unknown[]): Promise<unknown>;
}

interface Internals extends ScriptRunner {
  readonly scripts?: ScriptRunner;
  readonly connection: Connection;
  readonly blockingConnection?: Connection;
  readonly closing?: unknown;
  close(force: boolean): Promise<void>;
}

export function backendOf(owner: BackendOwner): Backend {
  const ofVersion6 = (owner as { getBackend?(): unknown }).getBackend?.() as Internals | undefined;
  const { connection, blockingConnection, scripts } = ofVersion6 ?? (owner as unknown as Internals);
  if (!ofVersion6) for (const each of [connection, blockingConnection]) ignoreLateErrors(each);
  return {
    connection,
    blockingConnection,
    keyOf: (name) => owner.toKey(name),
    promote: async (jobId) => new Job(owner as Queue, '', {}, {}, jobId).promote(),
    onJobTaken: (listener) => watchReplies(ofVersion6 ?? scripts ?? {}, listener),
    isClosing: () => !!(ofVersion6?.closing || connection.closing || blockingConnection?.closing),
    async forceClose() {
      if (ofVersion6) return ofVersion6.close(true);
      await Promise.all([blockingConnection?.close(true), connection.close(true)]);
    },
  };
}

/** One that is closed while it connects drops its listeners, and then emits an error that is fatal. */
function ignoreLateErrors(connection: Connection | undefined): void {
  if (!connection) return;
  const close = connection.close.bind(connection);
  connection.close = (force) => close(force).finally(() => connection.on('error', ignore));
}

function watchReplies(runner: ScriptRunner, listener: Parameters<Backend['onJobTaken']>[0]): void {
  const execute = runner.execCommand?.bind(runner);
  if (!execute) return;
  runner.execCommand = async (...args) => {
    const reply = await execute(...args);
    const [hash, jobId] = Array.isArray(reply) ? (reply as unknown[]) : [];
    if (Array.isArray(hash) && typeof jobId === 'string') listener(jobId, hash as string[]);
    return reply;
  };
}

export function runCommand(client: Client, name: string, args: string[]): Promise<unknown> {
  if (client.runCommand) return client.runCommand(name, args);
  return (client as unknown as Record<string, (args: string[]) => Promise<unknown>>)[name]!(args);
}
