import { LocalInvalidations } from './local-invalidations.js';
import type { EntryStore } from './store.js';

/**
 * Separate stores cannot be invalidated at one instant. A run can read an old result from a store
 * that is not done yet, and put it into one that is. So the invalidation is repeated, and each
 * round covers one more store of such a chain. To outrun three rounds, an old result would have to
 * pass through four stores, by a whole run within each round.
 */
const MOST_ROUNDS = 3;

/** Drops the entries with any of these tag ids. It tries every store before it rejects. */
export async function invalidateTags(
  stores: readonly EntryStore[],
  tags: readonly string[],
): Promise<void> {
  if (tags.length === 0 || stores.length === 0) return;
  const local = new Set(stores.map((store) => store.tags.local));
  const byOwner = new Map(
    stores.flatMap(({ tags: { shared } }) => (shared ? [[shared.owner, shared]] : [])),
  );

  LocalInvalidations.dropTags(local, tags);
  let rounds = byOwner.size;
  for (let round = 0; round < Math.min(rounds, MOST_ROUNDS); round++) {
    const outcomes = await Promise.allSettled([...byOwner.values()].map((one) => one.drop(tags)));
    LocalInvalidations.dropTags(local, tags);
    const records = outcomes.map((outcome) => {
      if (outcome.status === 'rejected') throw outcome.reason;
      return outcome.value;
    });
    // Several connections to one Redis are one store.
    rounds = new Set(records).size;
  }
}
