// All that differs between BullMQ 5 and 6 on the side of Redis. Version 6 moved the connections of
// a queue, a worker or a reader of events into a backend. Until late in 5, a client is ioredis itself.
import { Job, type Queue, type QueueEvents, type Worker } from 'bullmq';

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
  on(event: 'ready', listener: () => void): void;
  close(force: boolean): Promise<void>;
}

export interface Backend {
  readonly connection: Connection;
  /** A worker's, on which it waits for jobs. */
  readonly blockingConnection: Connection | undefined;
  keyOf(name: string): string;
  promote(jobId: string): Promise<void>;
  isClosing(): boolean;
  forceClose(): Promise<void>;
}

interface Internals {
  readonly connection: Connection;
  readonly blockingConnection?: Connection;
  readonly closing?: unknown;
  close(force: boolean): Promise<void>;
}

export function backendOf(owner: BackendOwner): Backend {
  const ofVersion6 = (owner as { getBackend?(): unknown }).getBackend?.() as Internals | undefined;
  const { connection, blockingConnection } = ofVersion6 ?? (owner as unknown as Internals);
  return {
    connection,
    blockingConnection,
    keyOf: (name) => owner.toKey(name),
    promote: async (jobId) => new Job(owner as Queue, '', {}, {}, jobId).promote(),
    isClosing: () => !!(ofVersion6?.closing || connection.closing || blockingConnection?.closing),
    async forceClose() {
      if (ofVersion6) return ofVersion6.close(true);
      await Promise.all([blockingConnection?.close(true), connection.close(true)]);
    },
  };
}

export function runCommand(client: Client, name: string, args: string[]): Promise<unknown> {
  if (client.runCommand) return client.runCommand(name, args);
  return (client as unknown as Record<string, (args: string[]) => Promise<unknown>>)[name]!(args);
}
