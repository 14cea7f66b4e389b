import { sleep } from '../../support/cancellation.js';
import type { Compute } from './compute.js';
import { type PendingKey, type Load, tick } from './load.js';
import type { PendingLoads } from './pending-loads.js';
import type { Freshness } from '../freshness.js';
import type { Reporter } from '../reporter.js';
import {
  type EntryStore,
  type Lease,
  type Leases,
  type TimeBudget,
  stamp,
} from '../stores/store.js';

export interface LoaderParts {
  readonly compute: Compute;
  readonly store: EntryStore;
  readonly storeTimeout: number;
  readonly loads: PendingLoads;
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
type LeaseState = Map<PendingKey, Lease> | 'not asked' | 'gave up waiting';

/** Performs a load: claims its leases, runs, stores the results and hands them out. */
export class Loader {
  constructor(private readonly parts: LoaderParts) {}

  /** Never rejects: a failure goes to the waiters, or to the log. */
  perform(load: Load): Promise<void> {
    const { leases } = this.parts.store;
    return leases ? this.runUnderLeases(load, leases) : this.run(load, [...load.keys], 'not asked');
  }

  /** Runs for the keys whose lease is free, and waits for the entries of the others. */
  private async runUnderLeases(load: Load, leases: Leases): Promise<void> {
    const { loads, freshness } = this.parts;
    const runs: Promise<void>[] = [];
    let open = [...load.keys];
    const holdersOf = new Map(open.map((pending) => [pending, new Set<string>()]));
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
        runs.push(this.run(load, open, 'not asked'));
        break;
      }

      const claimed = claims.map((claim, i) => {
        const pending = open[i]!;
        return { ...claim, pending, isFound: freshness.replaces(claim.entry, pending.stale) };
      });
      const found = claimed.filter(({ isFound }) => isFound);
      const unfound = claimed.filter(({ isFound }) => !isFound);
      const ours = new Map(
        unfound.flatMap(({ pending, lease }) => (lease ? [[pending, lease]] : [])),
      );
      const others = unfound.filter(({ lease }) => !lease);
      for (const { pending, holder } of others) holdersOf.get(pending)!.add(holder);
      const isOverdue = (pending: PendingKey) => holdersOf.get(pending)!.size > HOLDERS_TO_WAIT_FOR;
      const overdue = others.map(({ pending }) => pending).filter(isOverdue);
      const theirs = others.filter(({ pending }) => !isOverdue(pending));

      this.release(found.flatMap(({ lease }) => lease ?? []));
      loads.deliver(
        found.map(({ pending, entry }) => ({ pending, value: entry!.value, validAt: askedAt })),
      );
      if (ours.size > 0) runs.push(this.run(load, [...ours.keys()], ours));
      if (overdue.length > 0) runs.push(this.run(load, overdue, 'gave up waiting'));
      if (theirs.length === 0) break;
      open = theirs.map(({ pending }) => pending);
      const wait = theirs.reduce((least, { heldFor }) => Math.min(least, heldFor), poll);
      await sleep(wait > 0 ? wait : poll, load.cancellation).catch(() => undefined);
    }
    await Promise.all(runs);
  }

  private async run(load: Load, group: PendingKey[], leases: LeaseState): Promise<void> {
    const { compute, loads, store } = this.parts;
    const held = typeof leases === 'string' ? undefined : leases;
    const began = tick();
    const startedAt = stamp();
    // At once, for an aborted run may go on for long.
    const stopListening = load.cancellation.onAbort(() =>
      this.release([...(held?.values() ?? [])]),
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
    const validAt = leases === 'gave up waiting' ? began : Infinity;
    const results = group.map((pending, i) => {
      const entry = { value: values[i], storedAt, startedAt };
      return { pending, key: pending.key, entry, value: entry.value, validAt };
    });
    if (held) {
      const settledAt = tick();
      const settlements = results.map(({ pending, entry }) => ({
        lease: held.get(pending)!,
        entry: loads.isCurrent(pending) ? entry : undefined,
      }));
      const kept = await this.withinBudget(group, (p) => store.leases!.settle(settlements, p));
      kept?.forEach((wasHeld, i) => (results[i]!.validAt = wasHeld ? settledAt : began));
    } else if (!store.leases) {
      const current = results.filter(({ pending }) => loads.isCurrent(pending));
      if (current.length > 0) await this.withinBudget(group, (p) => store.write(current, p));
    }
    loads.deliver(results);
  }

  private failed(
    load: Load,
    group: PendingKey[],
    held: Map<PendingKey, Lease> | undefined,
    error: unknown,
  ) {
    const { loads, freshness, reporter } = this.parts;
    this.release([...(held?.values() ?? [])]);
    for (const { key, stale } of group) if (stale) freshness.refreshFailed(key, stale);
    loads.fail(group, error);
    if (load.isRefresh) reporter.refreshFailed(error);
  }

  private release(leases: readonly Lease[]): void {
    const settlements = leases.map((lease) => ({ lease }));
    if (leases.length > 0) void this.parts.store.leases!.settle(settlements, { remaining: 0 });
  }

  /** Calls the store with the budget of the waiter that has least left, and charges them the wait. */
  private async withinBudget<T>(
    group: readonly PendingKey[],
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
