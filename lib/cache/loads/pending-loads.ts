import { WorkflowError } from '../../model/errors.js';
import { watchSignal } from '../../support/cancellation.js';
import {
  type Caller,
  currentLoad,
  type PendingKey,
  Load,
  type Waiter,
  type Wanted,
} from './load.js';

/** The loads in progress: at most one for each key that new callers may join. */
export class PendingLoads {
  /** Those that a new caller may join, and whose result may be stored. */
  private readonly current = new Map<string, PendingKey>();
  private readonly loads = new Set<Load>();

  constructor(
    private readonly workflow: string,
    private readonly maxWaiters: number,
    private readonly perform: (load: Load) => void,
  ) {}

  has(key: string): boolean {
    return this.current.has(key);
  }

  /** Whether the store is known to have nothing for the key, so that reading it is no use. */
  isLoading(key: string): boolean {
    return this.current.size > 0 && this.current.get(key)?.load.isRefresh === false;
  }

  isCurrent(pending: PendingKey): boolean {
    return this.current.get(pending.key) === pending;
  }

  /** Its load still serves those who wait for it, but nobody else, and is not stored. */
  supersede(key: string): void {
    this.current.delete(key);
  }

  refresh(wanted: readonly Wanted[]): void {
    this.perform(this.open(wanted, true));
  }

  /** Gives the values by key. It joins the loads in progress, and starts one load for the rest. */
  wait(wanted: readonly Wanted[], caller: Caller): Promise<Map<string, unknown>> {
    return new Promise((resolve, reject) => {
      const { signal } = caller;
      if (signal?.aborted) throw signal.reason;
      const end = () => {
        stopWatching?.();
        waiter.parent?.calls.delete(waiter);
      };
      const waiter: Waiter = {
        caller,
        keys: new Set(),
        parent: currentLoad(),
        values: new Map(),
        resolve: () => (end(), resolve(waiter.values)),
        reject: (error) => (end(), reject(error)),
      };
      const stopWatching = signal && watchSignal(signal, (reason) => this.leave(waiter, reason));
      waiter.parent?.calls.add(waiter);
      this.join(waiter, wanted);
    });
  }

  /** Hands out results. A caller that arrived after `validAt` may have seen an invalidation. */
  deliver(results: readonly { pending: PendingKey; value: unknown; validAt: number }[]): void {
    const again = new Map<Waiter, Wanted[]>();
    const served = new Set<Waiter>();
    for (const { pending, value, validAt } of results) {
      const { key, item } = pending;
      for (const waiter of this.end(pending)) {
        if (waiter.caller.arrivedAt < validAt) {
          waiter.values.set(key, value);
          served.add(waiter);
        } else {
          if (!again.has(waiter)) again.set(waiter, []);
          again.get(waiter)!.push({ key, item });
        }
      }
    }
    for (const waiter of served) if (waiter.keys.size === 0 && !again.has(waiter)) waiter.resolve();
    for (const [waiter, wanted] of again) this.join(waiter, wanted);
  }

  fail(keys: Iterable<PendingKey>, error: unknown): void {
    const waiters = new Set([...keys].flatMap((pending) => this.end(pending)));
    for (const waiter of waiters) this.leave(waiter, error);
  }

  abort(reason: unknown, which: (load: Load) => boolean): void {
    for (const load of this.loads) if (which(load)) this.abortLoad(load, reason);
  }

  private join(waiter: Waiter, wanted: readonly Wanted[]): void {
    const joined = wanted.flatMap(({ key }) => this.current.get(key) ?? []);
    const refusal = this.refusal(waiter, joined);
    if (refusal) return this.leave(waiter, refusal);

    const rest = wanted.filter(({ key }) => !this.current.has(key));
    const load = rest.length > 0 ? this.open(rest, false) : undefined;
    for (const pending of [...joined, ...(load?.keys ?? [])]) {
      pending.waiters.add(waiter);
      waiter.keys.add(pending);
    }
    if (load) this.perform(load);
  }

  private refusal({ parent }: Waiter, joined: readonly PendingKey[]): WorkflowError | undefined {
    if (parent && [...new Set(joined.map(({ load }) => load))].some((l) => l.dependsOn(parent))) {
      return new WorkflowError(
        'CACHE_CYCLE',
        `Workflow "${this.workflow}" was asked for an input from inside that input's own run, ` +
          'so each would wait for the other. Give the inner call a different input.',
      );
    }
    if (joined.every(({ waiters }) => waiters.size < this.maxWaiters)) return undefined;
    return new WorkflowError(
      'OVERLOADED',
      `Workflow "${this.workflow}" already has ${this.maxWaiters} waiting for this input, ` +
        'which is its "cache.maxWaiters". Try again later.',
    );
  }

  private open(wanted: readonly Wanted[], isRefresh: boolean): Load {
    const load = new Load(isRefresh);
    this.loads.add(load);
    for (const { key, item, stale } of wanted) {
      const pending = { key, item, stale, load, waiters: new Set<Waiter>() };
      load.keys.add(pending);
      this.current.set(key, pending);
    }
    return load;
  }

  /** Forgets a pending key, and gives those who waited for it. */
  private end(pending: PendingKey): Waiter[] {
    const { load } = pending;
    if (this.isCurrent(pending)) this.current.delete(pending.key);
    if (load.keys.delete(pending) && load.keys.size === 0) this.loads.delete(load);
    const waiters = [...pending.waiters];
    pending.waiters.clear();
    for (const waiter of waiters) waiter.keys.delete(pending);
    return waiters;
  }

  /** Rejects one waiter, and aborts each load that nobody waits for any more. */
  private leave(waiter: Waiter, error: unknown): void {
    const loads = new Set<Load>();
    for (const pending of waiter.keys) {
      pending.waiters.delete(waiter);
      loads.add(pending.load);
    }
    waiter.keys.clear();
    waiter.reject(error);
    for (const load of loads) if (!load.isRefresh && !load.hasWaiters) this.abortLoad(load, error);
  }

  private abortLoad(load: Load, reason: unknown): void {
    this.fail(load.keys, reason);
    load.cancellation.abort(reason);
  }
}
