// What users do to a cache besides reading it. Each takes effect on the loads in progress too.
import { WorkflowError } from '../model/errors.js';
import { messageOf } from '../support/text.js';
import type { KeyedItem } from './keys.js';
import type { CacheParts } from './parts.js';
import { invalidateTags as invalidateInStores } from './stores/open-store.js';
import { stamp } from './stores/store.js';
import { tagId } from './stores/tag-log.js';

export async function invalidate(parts: CacheParts, input: unknown): Promise<void> {
  const keys = itemsOf(parts, input).map(({ key }) => key);
  if (keys.length === 0) return;
  await change(parts, keys, 'invalidate an entry', () => parts.store.delete(keys));
}

/** Stores as a run that begins and ends now would. */
export async function set(parts: CacheParts, input: unknown, output: unknown): Promise<void> {
  const { isBatch, compute, retention, store } = parts;
  const items = itemsOf(parts, input);
  const group = items.map((one) => ({ ...one, given: one.item, callerScope: undefined }));
  const values = isBatch ? compute.valuesIn(output, group) : [output];
  const times = { startedAt: stamp(), storedAt: Date.now() };
  const entries = items.map(({ key, item }, index) => {
    const { value, ttl, tags } = retention.of(item, values[index]);
    return { key, entry: { value, ttl, tags, ...times } };
  });
  if (entries.length === 0) return;
  const keys = entries.map(({ key }) => key);
  await change(parts, keys, 'set an entry', () => store.set(entries));
}

export function clear(parts: CacheParts): Promise<void> {
  return change(parts, undefined, 'clear its cache', () => parts.store.clear());
}

/** `tags` have been checked. The stores find the runs in progress that turn out to have one. */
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

function itemsOf({ isBatch, keys, capture }: CacheParts, input: unknown): KeyedItem[] {
  const context = capture();
  return (isBatch ? [...(input as unknown[])] : [input]).map((item) => keys.of(item, context));
}

/** With no `keys`, it is a change to all. */
async function change(
  parts: CacheParts,
  keys: readonly string[] | undefined,
  what: string,
  inStore: () => Promise<unknown>,
): Promise<void> {
  const { loads, freshness, reporter } = parts;
  warnIfInTransaction([parts]);
  loads.supersede(keys);
  for (const key of keys ?? []) freshness.forget(key);
  try {
    await inStore();
  } catch (cause) {
    throw storeFailed(`Workflow "${reporter.workflow}" could not ${what}`, cause);
  }
  // Also the runs that began while the store was at work.
  loads.supersede(keys);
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
    // It is asked only for a warning, which is no reason to leave an entry in place.
    return false;
  }
}

function storeFailed(what: string, cause: unknown): WorkflowError {
  const fix = 'Other processes may serve it until its ttl, so try again.';
  return new WorkflowError('STORE_FAILED', `${what}: ${messageOf(cause)} ${fix}`, { cause });
}
