import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { Cancellation } from '../../support/cancellation.js';
import type { Entry, TimeBudget } from '../stores/store.js';

/** A key that is needed, with the input (or for a batch, the item) that gives it. */
export interface Wanted {
  readonly key: string;
  readonly item: unknown;
  /** For a refresh: the entry to replace. */
  readonly stale?: Entry;
}

/** A key that is being loaded, and who waits for it. */
export interface PendingKey extends Wanted {
  readonly load: Load;
  readonly waiters: Set<Waiter>;
}

/** The keys that were started together, and share a run. */
export class Load {
  readonly cancellation = new Cancellation();
  /** Those that have no result yet. */
  readonly keys = new Set<PendingKey>();
  /** Calls to cached workflows, made from inside this load's run, that are still waiting. */
  readonly calls = new Set<Waiter>();

  constructor(readonly isRefresh: boolean) {}

  get hasWaiters(): boolean {
    for (const { waiters } of this.keys) if (waiters.size > 0) return true;
    return false;
  }

  /** Whether this load is `other`, or cannot end before it does. */
  dependsOn(other: Load): boolean {
    const reached = new Set<Load>([this]);
    for (const load of reached) {
      if (load === other) return true;
      for (const call of load.calls) for (const pending of call.keys) reached.add(pending.load);
    }
    return false;
  }
}

/** One call of `run()`. */
export interface Caller extends TimeBudget {
  /** Its `tick()`. */
  readonly arrivedAt: number;
}

/** A caller that waits for keys. */
export interface Waiter {
  readonly caller: Caller;
  readonly keys: Set<PendingKey>;
  /** The load from whose run it called. */
  readonly parent: Load | undefined;
  readonly values: Map<string, unknown>;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

let ticks = 0;

/** Orders callers' arrivals against the moments at which a result was known to be valid. */
export function tick(): number {
  return ++ticks;
}

// Made while the app's files load, so it is inside nobody's request.
const root = new AsyncResource('TypedWorkflowRoot');
const current = new AsyncLocalStorage<Load>();
let active = 0;

/** The load on whose behalf the calling code runs, if any. */
export function currentLoad(): Load | undefined {
  return current.getStore();
}

/** Does a load's work outside every caller's tenant and transaction. `work` must not reject. */
export function inCleanContext(load: Load, work: () => Promise<void>): void {
  active++;
  // A resource of its own, so that a step's `enterWith` cannot reach the next load.
  const own = root.runInAsyncScope(() => new AsyncResource('TypedWorkflowLoad'));
  void own
    .runInAsyncScope(() => current.run(load, work))
    // While enabled, an AsyncLocalStorage slows every promise in the process.
    .then(() => --active === 0 && current.disable());
}
