import { setImmediate } from 'node:timers';
import { REFUSED } from './scripts.js';

/** Keeps one call of the script from holding Redis for long. */
const MAX_REQUESTS = 256;

class Request {
  resolve!: (reply: unknown) => void;
  reject!: (error: unknown) => void;
  readonly reply = new Promise((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });
  readonly fields = new Map<string, string>();

  /** A request with `removed` is a write, and one without it is a read. */
  constructor(
    readonly key: string,
    readonly token: string,
    readonly removed?: readonly string[],
  ) {}
}

/**
 * Gathers the reads and writes of one turn of the event loop into one call of the script `locked`.
 * Calling a script costs far more than any one read or write inside it.
 */
export class RequestBatch {
  private requests: Request[] = [];

  constructor(private readonly runScript: (args: string[]) => Promise<unknown[]>) {}

  read(key: string): Promise<string[]> {
    return this.add(new Request(key, '')).reply as Promise<string[]>;
  }

  write(key: string, token: string, fields: Record<string, string>, removed: readonly string[]) {
    // Steps and items of one job that end together share one check of its lock.
    const last = this.requests.at(-1);
    const joinsLast =
      last?.key === key && last.token === token && last.removed?.length === 0 && !removed.length;
    const request = joinsLast ? last : this.add(new Request(key, token, removed));
    for (const name in fields) request.fields.set(name, fields[name]!);
    return request.reply;
  }

  private add(request: Request): Request {
    if (this.requests.push(request) === 1) setImmediate(() => this.sendAll());
    return request;
  }

  private sendAll(): void {
    const { requests } = this;
    this.requests = [];
    for (let from = 0; from < requests.length; from += MAX_REQUESTS) {
      void this.send(requests.slice(from, from + MAX_REQUESTS));
    }
  }

  private async send(requests: readonly Request[]): Promise<void> {
    const args: string[] = [];
    for (const { key, token, fields, removed } of requests) {
      args.push(key, token, `${removed?.length ?? -1}`, `${fields.size * 2}`);
      for (const name of removed ?? []) args.push(name);
      for (const [name, value] of fields) args.push(name, value);
    }
    try {
      (await this.runScript(args)).forEach((reply, i) => {
        const isRefused = typeof reply === 'string' && reply.startsWith(REFUSED);
        if (isRefused) requests[i]!.reject(new Error(reply.slice(REFUSED.length)));
        else requests[i]!.resolve(reply);
      });
    } catch (error) {
      for (const request of requests) request.reject(error);
    }
  }
}
