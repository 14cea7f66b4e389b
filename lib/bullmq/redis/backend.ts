/** What is used here of a Redis client: ioredis itself, or BullMQ's wrapper around any client. */
export interface Client {
  readonly status: string;
  readonly isCluster?: boolean;
  connect(): Promise<unknown>;
  disconnect(): void;
  defineCommand(name: string, script: { numberOfKeys: number; lua: string }): void;
  /** Only the wrapper has it, which came late in BullMQ 5. */
  runCommand?(name: string, args: string[]): Promise<unknown>;
  hget(key: string, field: string): Promise<string | null>;
  hset(key: string, fields: Record<string, string>): Promise<unknown>;
}

/** The way to one queue's keys in Redis. */
export interface Backend {
  /** Resolves when Redis has been reached for the first time. */
  readonly client: Promise<Client>;
  keyOf(name: string): string;
  /** Ends the delay of a job. Rejects if the job is not delayed. */
  promote(jobId: string): Promise<void>;
}

/** Runs a script that was given to `defineCommand`. */
export function runCommand(client: Client, name: string, args: string[]): Promise<unknown> {
  if (client.runCommand) return client.runCommand(name, args);
  return (client as unknown as Record<string, (args: string[]) => Promise<unknown>>)[name]!(args);
}
