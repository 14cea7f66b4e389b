import { sleep } from '../../support/cancellation.js';
import { ignore, type MaybePromise } from '../../support/maybe-async.js';
import type { Freshness } from '../freshness.js';
import type { Reporter } from '../reporter.js';
import {
  type Entry,
  type EntryStore,
  type Lease,
  type Leases,
  stamp,
  type TimeBudget,
} from '../stores/store.js';
import type { Compute, Outcome } from './compute.js';
import { type Load, type PendingKey, tick } from './load.js';
import type { Delivery, PendingLoads } from './pending-loads.js';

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

interface Result extends Delivery {
  readonly outcome: Outcome;
  readonly entry: Entry;
}

/** Performs a load: claims its leases, runs, stores the results and hands them out. */
export class Loader {
  constructor(private readonly parts: LoaderParts) {}

  /** Never rejects: a failure goes to the waiters, or to the log. */
  perform(load: Load): Promise<void> {
    const { leases } = this.parts.store;
    if (leases && load.kind !== 'unshared') return this.runUnderLeases(load, leases);
    return this.run(load, [...load.keys], 'not asked');
  }

  /** Runs for the keys whose lease is free, and waits for the entries of the others. */
  private async runUnderLeases(load: Load, leases: Leases): Promise<void> {
    const { loads, freshness } = this.parts;
    const isForced = load.kind === 'forced';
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
      const claims = await this.withinBudget(open, (b) => leases.claim(keys, b, isForced), isFirst);
      if (!claims) {
        runs.push(this.run(load, open, 'not asked'));
        break;
      }

      const found: Delivery[] = [];
      const needless: Lease[] = [];
      const ours = new Map<PendingKey, Lease>();
      const overdue: PendingKey[] = [];
      const theirs: PendingKey[] = [];
      let wait = poll;
      claims.forEach(({ entry, lease, holder, heldFor }, index) => {
        const pending = open[index]!;
        if (!isForced && freshness.replaces(entry, pending.stale)) {
          found.push({ pending, outcome: entry!, validAt: askedAt });
          if (lease) needless.push(lease);
        } else if (lease) ours.set(pending, lease);
        else if (holdersOf.get(pending)!.add(holder).size > HOLDERS_TO_WAIT_FOR) {
          overdue.push(pending);
        } else {
          theirs.push(pending);
          wait = Math.min(wait, heldFor);
        }
      });

      this.release(needless);
      loads.deliver(found);
      if (ours.size > 0) runs.push(this.run(load, [...ours.keys()], ours));
      if (overdue.length > 0) runs.push(this.run(load, overdue, 'gave up waiting'));
      if (theirs.length === 0) break;
      open = theirs;
      await sleep(wait > 0 ? wait : poll, load.cancellation).catch(ignore);
    }
    await Promise.all(runs);
  }

  private async run(load: Load, group: PendingKey[], leases: LeaseState): Promise<void> {
    const { compute, loads, store } = this.parts;
    const held = typeof leases === 'string' ? undefined : leases;
    // At once, for an aborted run may go on for long.
    const stopListening = load.cancellation.onAbort(() =>
      this.release([...(held?.values() ?? [])]),
    );
    const mark = await this.withinBudget(group, (budget) => store.mark(budget));
    const began = tick();
    const startedAt = stamp();
    let outcomes: Outcome[];
    try {
      load.cancellation.throwIfAborted();
      outcomes = await compute.outcomesOf(load, group);
      load.cancellation.throwIfAborted();
    } catch (error) {
      if (load.cancellation.aborted) return;
      if (load.kind === 'refresh') this.refreshFailed(group, error);
      const failure = compute.failureOf(load, error);
      outcomes = group.map(() => failure);
    } finally {
      stopListening();
    }

    const storedAt = Date.now();
    // Without the lease, an invalidation elsewhere goes unnoticed.
    const validAt = leases === 'gave up waiting' ? began : Infinity;
    const results = group.map((pending, index): Result => {
      const outcome = outcomes[index]!;
      const { value, ttl, tags } = outcome;
      return { pending, outcome, validAt, entry: { value, ttl, tags, storedAt, startedAt, mark } };
    });
    if (held) await this.settle(results, held, began);
    else if (!store.leases) await this.write(results);
    await this.dropReplaced(results);
    await this.checkForLateCallers(results, began);
    loads.deliver(results);
  }

  private async write(results: Result[]): Promise<void> {
    const entries = results
      .filter((result) => this.isToBeStored(result))
      .map(({ pending, entry }) => ({ key: pending.key, entry }));
    if (entries.length === 0) return;
    await this.withinBudget(keysOf(results), (budget) => this.parts.store.write(entries, budget));
  }

  private async settle(results: Result[], held: Map<PendingKey, Lease>, began: number) {
    const { leases } = this.parts.store;
    const settledAt = tick();
    const settlements = results.map((result) => ({
      lease: held.get(result.pending)!,
      entry: this.isToBeStored(result) ? result.entry : undefined,
    }));
    const kept = await this.withinBudget(keysOf(results), (b) => leases!.settle(settlements, b));
    kept?.forEach((wasHeld, index) => (results[index]!.validAt = wasHeld ? settledAt : began));
  }

  private isToBeStored({ pending, entry }: Result): boolean {
    return entry.ttl !== 0 && this.parts.loads.isCurrent(pending);
  }

  /** A new result that is not stored still puts an end to the old one, if it is that key's. */
  private async dropReplaced(results: Result[]): Promise<void> {
    const { loads, store, freshness } = this.parts;
    const replaced: string[] = [];
    for (const { pending, outcome } of results) {
      const { key, stale, load } = pending;
      if (outcome.ttl !== 0 || outcome.failure || !loads.isCurrent(pending)) continue;
      if (stale && outcome.isInputChanged) freshness.refreshFailed(key, stale);
      else if (stale || load.kind === 'forced') replaced.push(key);
    }
    if (replaced.length > 0) await store.delete(replaced).catch(ignore);
  }

  /** Who joined after the run began may have seen a `clear`, or one of its tags invalidated. */
  private async checkForLateCallers(results: Result[], began: number): Promise<void> {
    const { loads, store } = this.parts;
    // From here on callers read the store, so that none arrives after the check.
    loads.supersede(keysOf(results).flatMap((one) => (loads.isCurrent(one) ? one.key : [])));
    const joinedLate = results.filter(({ pending, validAt }) =>
      [...pending.waiters.keys()].some(
        ({ caller: { arrivedAt } }) => began < arrivedAt && arrivedAt < validAt,
      ),
    );
    if (joinedLate.length === 0) return;
    const entries = joinedLate.map(({ entry }) => entry);
    const valid = await this.withinBudget(keysOf(joinedLate), (b) => store.areValid(entries, b));
    joinedLate.forEach((result, index) => valid[index] || (result.validAt = began));
  }

  private refreshFailed(group: PendingKey[], error: unknown): void {
    const { freshness, reporter } = this.parts;
    for (const { key, stale } of group) freshness.refreshFailed(key, stale!);
    reporter.refreshFailed(error);
  }

  private release(leases: readonly Lease[]): void {
    const settlements = leases.map((lease) => ({ lease }));
    if (leases.length > 0) void this.parts.store.leases!.settle(settlements, { remaining: 0 });
  }

  /** Calls the store with the budget of the waiter that has least left, and charges them the wait. */
  private async withinBudget<T>(
    group: readonly PendingKey[],
    ask: (budget: TimeBudget) => MaybePromise<T>,
    chargesAnswer = true,
  ): Promise<T> {
    const callers = () =>
      new Set(group.flatMap(({ waiters }) => [...waiters.keys()].map(({ caller }) => caller)));
    let least = this.parts.storeTimeout;
    for (const { remaining } of callers()) least = Math.min(least, remaining);
    const budget = { remaining: least };
    const answer = await ask(budget);
    if (budget.remaining < least && (chargesAnswer || answer === undefined)) {
      for (const caller of callers()) caller.remaining -= least - budget.remaining;
    }
    return answer;
  }
}

function keysOf(results: readonly Result[]): PendingKey[] {
  return results.map(({ pending }) => pending);
}
