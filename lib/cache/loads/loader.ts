import { sleep } from '../../support/cancellation.js';
import { ignore } from '../../support/maybe-async.js';
import type { Freshness } from '../freshness.js';
import type { Reporter } from '../reporter.js';
import {
  type EntryStore,
  type Lease,
  type Leases,
  type Mark,
  type Marks,
  stamp,
} from '../stores/store.js';
import type { Compute, Outcome } from './compute.js';
import { type Load, type PendingKey, tick } from './load.js';
import type { PendingLoads } from './pending-loads.js';
import type { Delivery } from './waiters.js';
import type { WaitersBudget } from './waiters-budget.js';
import { keysOf, type Result, type Writer } from './writer.js';

export interface LoaderParts {
  readonly compute: Compute;
  readonly store: EntryStore;
  readonly budget: WaitersBudget;
  readonly writer: Writer;
  readonly loads: PendingLoads;
  readonly freshness: Freshness;
  readonly reporter: Reporter;
}

const FIRST_POLL = 10;
const LONGEST_POLL = 100;
/**
 * A replica waits for the holder of a lease, and for one successor in case that holder dies. It
 * cannot wait for every holder: a busy replica whose runs store nothing takes the lease again
 * between two polls, and could do so for ever.
 */
const HOLDERS_TO_WAIT_FOR = 2;
/** Ends a deadlock of batches in two replicas, each waiting for a key whose lease the other holds. */
const LONGEST_WAIT_IN_BATCH = 1_000;

/** The leases that a run holds, or why it has none. */
type LeaseState = Map<PendingKey, Lease> | 'not asked' | 'gave up waiting';

/** Performs a load: claims its leases, runs, stores the results and hands them out. */
export class Loader {
  /** The stores that this workflow's steps have called `set()` on. */
  private readonly primedStores = new Set<EntryStore>();

  constructor(private readonly parts: LoaderParts) {}

  /** Never rejects: a failure goes to the waiters, or to the log. */
  perform(load: Load): Promise<void> {
    const { leases } = this.parts.store;
    if (leases && load.kind !== 'unshared') return this.runUnderLeases(load, leases);
    return this.run(load, [...load.keys], 'not asked');
  }

  /** Runs for the keys whose lease is free, and waits for the entries of the others. */
  private async runUnderLeases(load: Load, leases: Leases): Promise<void> {
    const { loads, freshness, budget } = this.parts;
    const isForced = load.kind === 'forced';
    const takesOver = isForced || load.takesOver;
    const since = Date.now();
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
      // Later polls wait for another replica, so they use up `storeTimeout` only if they fail.
      const isFirst = poll === FIRST_POLL;
      const claims = await budget.spend(
        open,
        (left) => leases.claim(keys, left, takesOver),
        isFirst,
      );
      if (!claims) {
        runs.push(this.run(load, open, 'not asked'));
        break;
      }

      const found: Delivery[] = [];
      const needless: Lease[] = [];
      const ours = new Map<PendingKey, Lease>();
      const overdue: PendingKey[] = [];
      const theirs: PendingKey[] = [];
      const mayBeStuck = Date.now() - since > LONGEST_WAIT_IN_BATCH && loads.holdsUpBatch(load);
      let wait = poll;
      claims.forEach(({ entry, lease, holder, heldFor }, index) => {
        const pending = open[index]!;
        if (!isForced && freshness.replaces(entry, pending.stale)) {
          found.push({ pending, outcome: entry!, validAt: askedAt });
          if (lease) needless.push(lease);
        } else if (lease) ours.set(pending, lease);
        else if (mayBeStuck || holdersOf.get(pending)!.add(holder).size > HOLDERS_TO_WAIT_FOR) {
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
    const { compute, loads, writer } = this.parts;
    const held = typeof leases === 'string' ? undefined : leases;
    // An aborted run may go on for long, so its leases are given back at the abort.
    const stopListening = load.cancellation.onAbort(() =>
      this.release([...(held?.values() ?? [])]),
    );
    const marks = await this.takeMarks(group);
    const began = tick();
    const startedAt = stamp();
    load.beginning ??= { startedAt, marks, primedStores: this.primedStores };
    let outcomes: Outcome[];
    try {
      load.cancellation.throwIfAborted();
      outcomes = await compute.outcomesOf(load, group);
      load.cancellation.throwIfAborted();
    } catch (error) {
      if (load.cancellation.aborted) return;
      load.isCutShort = true;
      if (load.kind === 'refresh') this.refreshFailed(group, error);
      const failure = compute.failureOf(load, error);
      outcomes = group.map(() => failure);
    } finally {
      stopListening();
    }

    const storedAt = Date.now();
    const mark = marks.get(ownerOf(this.parts.store));
    // A run without its lease would not learn of another replica's invalidation, so its result is
    // only for callers who came before it began.
    const validAt = leases === 'gave up waiting' ? began : Infinity;
    const results = group.map((pending, index): Result => {
      const outcome = outcomes[index]!;
      const { value, ttl, tags } = outcome;
      return { pending, outcome, validAt, entry: { value, ttl, tags, storedAt, startedAt, mark } };
    });
    if (load.kind === 'refresh') this.backOff(results);
    await writer.store({ load, results, leases: held, began, startedAt });
    await this.checkForLateCallers(results, began);
    loads.deliver(results);
  }

  /** Takes the mark of the workflow's own store, and of each that its steps have called `set()` on. */
  private async takeMarks(group: PendingKey[]): Promise<Marks> {
    const { store, budget } = this.parts;
    const marks = new Map<object, Mark | undefined>();
    for (const one of [store, ...this.primedStores]) {
      if (!one.tags.shared || marks.has(ownerOf(one))) continue;
      marks.set(ownerOf(one), await budget.spend(group, (left) => one.mark(left)));
    }
    return marks;
  }

  /**
   * A caller who joined after the run began may have come after a `clear`, or after one of the
   * result's tags was invalidated. The result is then not for that caller.
   */
  private async checkForLateCallers(results: Result[], began: number): Promise<void> {
    const { loads, store, budget } = this.parts;
    // From here on new callers read the store, so none joins after the check.
    for (const { pending } of results) if (loads.isCurrent(pending)) loads.supersede([pending.key]);
    const joinedLate = results.filter((result) => hasCallerSince(began, result));
    if (joinedLate.length === 0) return;
    const entries = joinedLate.map(({ entry }) => entry);
    const valid = await budget.spend(keysOf(joinedLate), (left) => store.areValid(entries, left));
    joinedLate.forEach((result, index) => valid[index] || (result.validAt = began));
  }

  private refreshFailed(group: PendingKey[], error: unknown): void {
    const { freshness, reporter } = this.parts;
    for (const { key, stale } of group) freshness.refreshFailed(key, stale!);
    reporter.refreshFailed(error);
  }

  /** Puts off the next refresh of each key for which this one gave no value that can be stored. */
  private backOff(results: readonly Result[]): void {
    const { freshness, reporter } = this.parts;
    for (const { pending, outcome } of results) {
      const isUseless = outcome.isKeyError || (outcome.isInputChanged && !outcome.failure);
      if (isUseless) freshness.refreshFailed(pending.key, pending.stale!);
    }
    const first = results.find(({ outcome }) => outcome.isKeyError);
    if (first) reporter.refreshFailed(first.outcome.value);
  }

  private release(leases: readonly Lease[]): void {
    const settlements = leases.map((lease) => ({ lease }));
    if (leases.length > 0) void this.parts.store.leases!.settle(settlements, { remaining: 0 });
  }
}

/** Whether a caller who is due this result arrived after the `tick()` of `began`. */
function hasCallerSince(began: number, { pending, validAt }: Result): boolean {
  for (const { caller } of pending.waiters.keys()) {
    if (began < caller.arrivedAt && caller.arrivedAt < validAt) return true;
  }
  return false;
}

function ownerOf(store: EntryStore): object {
  return store.tags.shared?.owner ?? store;
}
