import type { KeyChanges } from '../key-changes.js';
import type { Reporter } from '../reporter.js';
import { LOG_INTERVAL } from '../stores/circuit-breaker.js';
import type { Entry, EntryStore, Lease } from '../stores/store.js';
import type { Outcome } from './compute.js';
import { type Load, type PendingKey, tick } from './load.js';
import type { PendingLoads } from './pending-loads.js';
import type { Delivery } from './waiters.js';
import type { WaitersBudget } from './waiters-budget.js';

export interface WriterParts {
  readonly store: EntryStore;
  readonly budget: WaitersBudget;
  readonly loads: PendingLoads;
  readonly keyChanges: KeyChanges;
  readonly reporter: Reporter;
}

/** What a run made of one key, for its waiters and for the store. */
export interface Result extends Delivery {
  readonly outcome: Outcome;
  readonly entry: Entry;
}

/** A run that has ended. */
export interface EndedRun {
  readonly load: Load;
  readonly results: readonly Result[];
  /** The leases that it held when it began. */
  readonly leases: ReadonlyMap<PendingKey, Lease> | undefined;
  /** When it began, as a `tick()` and as a `stamp()`. */
  readonly began: number;
  readonly startedAt: number;
}

const NOT_DROPPED =
  "answered a 'refresh' though its store has confirmed neither the new entry nor the delete of " +
  'the old one. It keeps trying to delete that, and until then other replicas may serve it.';

/** Puts a run's results in the store, or at least takes out the entries that they replace. */
export class Writer {
  constructor(private readonly parts: WriterParts) {}

  /** Never rejects. */
  async store(run: EndedRun): Promise<void> {
    const { keyChanges } = this.parts;
    const { load, results, leases, startedAt } = run;
    const isForced = load.kind === 'forced';
    if (isForced) {
      // Noted before the write, or an older load's set() could land on top of it.
      const keys = results.flatMap(({ pending, outcome }) => (outcome.failure ? [] : pending.key));
      keyChanges.note('attempted', keys, startedAt);
    }
    const stored = await (leases ? this.settle(run, leases) : this.write(run));
    if (isForced) keyChanges.note('confirmed', stored, startedAt);
    if (isForced || load.kind === 'refresh') await this.dropOldEntries(run, new Set(stored));
  }

  /** For the keys that a refresh has not `stored`. */
  private async dropOldEntries(run: EndedRun, stored: ReadonlySet<string>): Promise<void> {
    const { store, budget, keyChanges, reporter } = this.parts;
    const { load, results, leases, startedAt } = run;
    const replacing = results.filter(
      (result) => !stored.has(result.pending.key) && this.endsOldEntry(result),
    );
    const dropped = replacing.map(({ pending }) => pending.key);
    if (dropped.length === 0) return;
    keyChanges.note('attempted', dropped, startedAt);
    const drop = { keys: dropped, startedAt, hadLeases: leases !== undefined };
    const isDropped = await budget.spend(keysOf(replacing), (left) => store.dropOlder(drop, left));
    if (!isDropped && load.kind === 'forced') {
      reporter.warnOnce('old entry', NOT_DROPPED, LOG_INTERVAL);
    }
  }

  /** Gives the keys that were stored. Under `cache.lease`, a run that holds none stores nothing. */
  private write({ load, results }: EndedRun): Promise<string[]> | string[] {
    const { store, budget } = this.parts;
    const entries = results
      .filter((result) => this.isToBeStored(result))
      .map(({ pending, entry }) => ({ key: pending.key, entry }));
    if (entries.length === 0 || store.leases) return [];
    const overtakes = load.kind === 'forced';
    return budget.spend(keysOf(results), (left) => store.write(entries, left, overtakes));
  }

  /** Gives the leases back along with the entries, and gives the keys that were stored. */
  private async settle({ results, began }: EndedRun, leases: ReadonlyMap<PendingKey, Lease>) {
    const { store, budget } = this.parts;
    const settledAt = tick();
    const settlements = results.map((result) => ({
      lease: leases.get(result.pending)!,
      entry: this.isToBeStored(result) ? result.entry : undefined,
    }));
    const settled = await budget.spend(keysOf(results), (left) =>
      store.leases!.settle(settlements, left),
    );
    settled?.forEach(({ wasHeld }, i) => (results[i]!.validAt = wasHeld ? settledAt : began));
    return results.flatMap(({ pending }, i) => (settled?.[i]!.isStored ? pending.key : []));
  }

  private isToBeStored({ pending, entry }: Result): boolean {
    return entry.ttl !== 0 && this.parts.loads.isCurrent(pending);
  }

  /** Whether a refresh whose result was not stored must take the old entry out. */
  private endsOldEntry({ pending, outcome, entry }: Result): boolean {
    const { loads, keyChanges } = this.parts;
    if (outcome.failure) return false;
    // After `cache: 'refresh'` no caller may get the old entry. So it is deleted, unless the store
    // has confirmed a newer change, which has replaced it already.
    if (pending.load.kind === 'forced') {
      return keyChanges.latest('confirmed', pending.key) < entry.startedAt;
    }
    // A background refresh keeps the old entry, unless the new result is one not to be cached at all.
    const isOfThisKey = !outcome.isInputChanged && !outcome.isKeyError;
    return entry.ttl === 0 && isOfThisKey && loads.isCurrent(pending);
  }
}

export function keysOf(results: readonly Result[]): PendingKey[] {
  return results.map(({ pending }) => pending);
}
