import { sleep } from '../support/cancellation.js';
import type { Compute } from './compute.js';
import { type Flight, type Load, tick } from './flight.js';
import type { Flights } from './flights.js';
import type { Freshness } from './freshness.js';
import type { Reporter } from './reporter.js';
import {
  type EntryStore,
  type Lease,
  type Leases,
  type TimeBudget,
  stamp,
} from './stores/store.js';

export interface LoaderParts {
  readonly compute: Compute;
  readonly store: EntryStore;
  readonly storeTimeout: number;
  readonly flights: Flights;
  readonly freshness: Freshness;
  readonly reporter: Reporter;
}

const FIRST_POLL = 10;
const LONGEST_POLL = 100;
/**
 * One, and its successor if it dies. A busy process whose runs store nothing takes the lease again
 * between two polls, so waiting for every holder could go on for ever.
 */
const HOLDERS_TO_WAIT_FOR = 2;

/** A run's leases. It has none if no store was there to ask, or if it has waited long enough. */
type Warrant = Map<Flight, Lease> | 'unasked' | 'out of turn';

/** Sees a load through: gets the right to run, runs, stores the results and hands them out. */
export class Loader {
  constructor(private readonly parts: LoaderParts) {}

  /** Never rejects: a failure goes to the waiters, or to the log. */
  perform(load: Load): Promise<void> {
    const { leases } = this.parts.store;
    return leases ? this.takeTurns(load, leases) : this.run(load, [...load.flights], 'unasked');
  }

  /** Runs for the keys whose lease is free, and waits for the entries of the others. */
  private async takeTurns(load: Load, leases: Leases): Promise<void> {
    const { flights, freshness } = this.parts;
    const runs: Promise<void>[] = [];
    let open = [...load.flights];
    const holdersOf = new Map(open.map((flight) => [flight, new Set<string>()]));
    for (
      let poll = FIRST_POLL;
      !load.cancellation.aborted;
      poll = Math.min(poll * 2, LONGEST_POLL)
    ) {
      const askedAt = tick();
      const keys = open.map(({ key }) => key);
      // Time spent waiting for another process is not time spent waiting for the store.
      const isFirst = poll === FIRST_POLL;
      const claims = await this.withinBudget(open, (p) => leases.claim(keys, p), isFirst);
      if (!claims) {
        runs.push(this.run(load, open, 'unasked'));
        break;
      }

      const turns = claims.map((claim, i) => {
        const flight = open[i]!;
        return { ...claim, flight, isFound: freshness.replaces(claim.entry, flight.stale) };
      });
      const found = turns.filter(({ isFound }) => isFound);
      const unfound = turns.filter(({ isFound }) => !isFound);
      const ours = new Map(
        unfound.flatMap(({ flight, lease }) => (lease ? [[flight, lease]] : [])),
      );
      const others = unfound.filter(({ lease }) => !lease);
      for (const { flight, holder } of others) holdersOf.get(flight)!.add(holder);
      const isOverdue = (flight: Flight) => holdersOf.get(flight)!.size > HOLDERS_TO_WAIT_FOR;
      const overdue = others.map(({ flight }) => flight).filter(isOverdue);
      const theirs = others.filter(({ flight }) => !isOverdue(flight));

      this.giveBack(found.flatMap(({ lease }) => lease ?? []));
      flights.land(
        found.map(({ flight, entry }) => ({ flight, value: entry!.value, validAt: askedAt })),
      );
      if (ours.size > 0) runs.push(this.run(load, [...ours.keys()], ours));
      if (overdue.length > 0) runs.push(this.run(load, overdue, 'out of turn'));
      if (theirs.length === 0) break;
      open = theirs.map(({ flight }) => flight);
      const wait = theirs.reduce((least, { heldFor }) => Math.min(least, heldFor), poll);
      await sleep(wait > 0 ? wait : poll, load.cancellation).catch(() => undefined);
    }
    await Promise.all(runs);
  }

  private async run(load: Load, group: Flight[], warrant: Warrant): Promise<void> {
    const { compute, flights, store } = this.parts;
    const held = typeof warrant === 'string' ? undefined : warrant;
    const began = tick();
    const startedAt = stamp();
    // At once, for an aborted run may go on for long.
    const stopListening = load.cancellation.onAbort(() =>
      this.giveBack([...(held?.values() ?? [])]),
    );
    let values: unknown[];
    try {
      load.cancellation.throwIfAborted();
      values = await compute(group, load.isRefresh ? 'refresh' : 'load', load.cancellation);
      load.cancellation.throwIfAborted();
    } catch (error) {
      if (!load.cancellation.aborted) this.failed(load, group, held, error);
      return;
    } finally {
      stopListening();
    }

    const storedAt = Date.now();
    // Without the lease, an invalidation elsewhere goes unnoticed.
    const validAt = warrant === 'out of turn' ? began : Infinity;
    const results = group.map((flight, i) => {
      const entry = { value: values[i], storedAt, startedAt };
      return { flight, key: flight.key, entry, value: entry.value, validAt };
    });
    if (held) {
      const settledAt = tick();
      const settlements = results.map(({ flight, entry }) => ({
        lease: held.get(flight)!,
        entry: flights.isCurrent(flight) ? entry : undefined,
      }));
      const kept = await this.withinBudget(group, (p) => store.leases!.settle(settlements, p));
      kept?.forEach((wasHeld, i) => (results[i]!.validAt = wasHeld ? settledAt : began));
    } else if (!store.leases) {
      const current = results.filter(({ flight }) => flights.isCurrent(flight));
      if (current.length > 0) await this.withinBudget(group, (p) => store.write(current, p));
    }
    flights.land(results);
  }

  private failed(
    load: Load,
    group: Flight[],
    held: Map<Flight, Lease> | undefined,
    error: unknown,
  ) {
    const { flights, freshness, reporter } = this.parts;
    this.giveBack([...(held?.values() ?? [])]);
    for (const { key, stale } of group) if (stale) freshness.refreshFailed(key, stale);
    flights.fail(group, error);
    if (load.isRefresh) reporter.refreshFailed(error);
  }

  private giveBack(leases: readonly Lease[]): void {
    const settlements = leases.map((lease) => ({ lease }));
    if (leases.length > 0) void this.parts.store.leases!.settle(settlements, { remaining: 0 });
  }

  /** Calls the store with the budget of the least patient waiter, and charges them the wait. */
  private async withinBudget<T>(
    group: readonly Flight[],
    ask: (budget: TimeBudget) => Promise<T>,
    chargesAnswer = true,
  ): Promise<T> {
    const callers = () =>
      new Set(group.flatMap(({ waiters }) => [...waiters].map((w) => w.caller)));
    let least = this.parts.storeTimeout;
    for (const { remaining } of callers()) least = Math.min(least, remaining);
    const budget = { remaining: least };
    const answer = await ask(budget);
    if (chargesAnswer || answer === undefined) {
      for (const caller of callers()) caller.remaining -= least - budget.remaining;
    }
    return answer;
  }
}
