// What users do to a cache besides reading it. Each change also reaches the loads in progress, so
// that none of them stores an older result afterwards.
import { WorkflowError } from '../model/errors.js';
import { messageOf } from '../support/text.js';
import type { KeyedItem } from './keys.js';
import type { Beginning } from './loads/load.js';
import { loadAroundSet } from './loads/load-context.js';
import type { CacheParts } from './parts.js';
import { invalidateTags as invalidateInStores } from './stores/invalidate-tags.js';
import { type KeyedEntry, stamp } from './stores/store.js';
import { tagId } from './stores/tag-log.js';

interface Change {
  /** `undefined` for all of the workflow's keys. */
  readonly keys: readonly string[] | undefined;
  /** Completes "Workflow … could not". */
  readonly what: string;
  /** The `stamp()` from when the values that it stores were read. */
  readonly startedAt?: number;
  /** Whether a load read those values. Loads that began after that one are then left alone. */
  readonly isFromLoad?: boolean;
  readonly inStore: () => Promise<unknown>;
}

export async function invalidate(parts: CacheParts, input: unknown): Promise<void> {
  const keys = itemsOf(parts, input).map(({ key }) => key);
  if (keys.length === 0) return;
  const inStore = () => parts.store.delete(keys);
  await apply(parts, { keys, what: 'invalidate an entry', inStore });
}

/**
 * Stores as a run that begins and ends now would. Inside a load, it stores as that load's own run
 * would, since the value may have been read at any time after the load began.
 */
export async function set(parts: CacheParts, input: unknown, output: unknown): Promise<void> {
  const { isBatch, compute, retention, store } = parts;
  const items = itemsOf(parts, input);
  const group = items.map((one) => ({ ...one, given: one.item, callerScope: undefined }));
  const values = isBatch ? compute.valuesIn(output, group) : [output];
  const load = loadAroundSet();
  const beginning = load?.beginning;
  const times = { startedAt: beginning?.startedAt ?? stamp(), storedAt: Date.now() };
  let entries = items.map(({ key, item }, index): KeyedEntry => {
    const { value, ttl, tags } = retention.of(item, values[index], load?.risenTags.tags);
    return { key, entry: { value, ttl, tags, ...times } };
  });
  if (beginning) entries = withoutOutdated(parts, entries, beginning);
  if (entries.length === 0) return;
  beginning?.primedStores.add(store);
  await apply(parts, {
    keys: entries.map(({ key }) => key),
    what: 'set an entry',
    startedAt: times.startedAt,
    isFromLoad: beginning !== undefined,
    inStore: () => store.set(entries, beginning?.marks),
  });
}

export function clear(parts: CacheParts): Promise<void> {
  const inStore = () => parts.store.clear();
  return apply(parts, { keys: undefined, what: 'clear its cache', inStore });
}

/** Leaves the loads in progress alone, since their tags are known only when they end. */
export async function invalidateTags(all: readonly CacheParts[], tags: readonly string[]) {
  const ids = [...new Set(tags)].map(tagId);
  const stores = all.map(({ store }) => store);
  warnIfInTransaction(all);
  try {
    await invalidateInStores(stores, ids);
  } catch (cause) {
    throw storeFailed('WorkflowCache could not invalidate tags', cause);
  }
}

/**
 * Leaves out the keys that have been changed since a load began. Where the store has not confirmed
 * that change, it may hold something older still, so the entry gets a ttl of 0, which deletes.
 */
function withoutOutdated(
  { keyChanges }: CacheParts,
  entries: readonly KeyedEntry[],
  { startedAt }: Beginning,
): KeyedEntry[] {
  return entries.flatMap(({ key, entry }) => {
    if (keyChanges.latest('confirmed', key) > startedAt) return [];
    const isInDoubt = keyChanges.latest('attempted', key) > startedAt;
    return { key, entry: isInDoubt ? { ...entry, ttl: 0 } : entry };
  });
}

function itemsOf({ isBatch, keys, capture }: CacheParts, input: unknown): KeyedItem[] {
  const context = capture();
  return (isBatch ? [...(input as unknown[])] : [input]).map((item) => keys.of(item, context));
}

async function apply(parts: CacheParts, change: Change): Promise<void> {
  const { loads, keyChanges, freshness, reporter } = parts;
  const { keys, startedAt = stamp() } = change;
  const supersedeLoads = () => loads.supersede(keys, change.isFromLoad ? startedAt : Infinity);
  warnIfInTransaction([parts]);
  supersedeLoads();
  keyChanges.note('attempted', keys, startedAt);
  for (const key of keys ?? []) freshness.forget(key);
  try {
    await change.inStore();
  } catch (cause) {
    throw storeFailed(`Workflow "${reporter.workflow}" could not ${change.what}`, cause);
  }
  keyChanges.note('confirmed', keys, startedAt);
  // Again, for the runs that began while the store was at work. For those the change is not
  // confirmed: the store may have deleted a key before they began, and taken an entry since.
  supersedeLoads();
  keyChanges.note('attempted', keys, change.startedAt ?? stamp());
}

/** `bypassCache` usually means an open transaction, whose rows other callers cannot see yet. */
function warnIfInTransaction(changed: readonly CacheParts[]): void {
  const inTransaction = changed.find(bypassesCache);
  inTransaction?.reporter.warnOnce(
    'change in a transaction',
    'had its cache changed while "context.bypassCache" was true. If that means a transaction, ' +
      'another caller can cache the old rows again before it commits: invalidate after the commit.',
  );
}

function bypassesCache({ context }: CacheParts): boolean {
  try {
    return context?.bypassesCache() ?? false;
  } catch {
    // The answer is only for a warning, so a failure here must not stop the change.
    return false;
  }
}

function storeFailed(what: string, cause: unknown): WorkflowError {
  const fix = 'Other processes may serve it until its ttl, so try again.';
  return new WorkflowError('STORE_FAILED', `${what}: ${messageOf(cause)} ${fix}`, { cause });
}
