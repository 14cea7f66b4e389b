import { Cancellation } from '../support/cancellation.js';
import type { Entry, TimeBudget } from './stores/store.js';

/** A key that is needed, with the input (or for a batch, the item) that gives it. */
export interface Wanted {
  readonly key: string;
  readonly item: unknown;
  /** For a refresh: the entry to replace. */
  readonly stale?: Entry;
}

/** One key on its way from a load to those who wait for it. */
export interface Flight extends Wanted {
  readonly load: Load;
  readonly waiters: Set<Waiter>;
}

/** The flights that were started together, and share a run. */
export class Load {
  readonly cancellation = new Cancellation();
  /** Those that have not landed. */
  readonly flights = new Set<Flight>();
  /** Calls to cached workflows, made from inside this load's run, that are still waiting. */
  readonly calls = new Set<Waiter>();

  constructor(readonly isRefresh: boolean) {}

  get hasWaiters(): boolean {
    for (const { waiters } of this.flights) if (waiters.size > 0) return true;
    return false;
  }

  /** Whether this load is `other`, or cannot end before it does. */
  dependsOn(other: Load): boolean {
    const reached = new Set<Load>([this]);
    for (const load of reached) {
      if (load === other) return true;
      for (const call of load.calls) for (const flight of call.flights) reached.add(flight.load);
    }
    return false;
  }
}

/** One call of `run()`. */
export interface Caller extends TimeBudget {
  /** Its `tick()`. */
  readonly arrivedAt: number;
}

/** A caller that waits for flights. */
export interface Waiter {
  readonly caller: Caller;
  readonly flights: Set<Flight>;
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
