import { randomBytes } from 'node:crypto';
import { ignore } from '../../support/maybe-async.js';
import { LocalInvalidations } from './local-invalidations.js';
import type { EntryStore, Phase } from './store.js';

/**
 * Drops the entries with any of these tag ids. It tries every store before it rejects.
 *
 * Separate stores cannot be invalidated at one instant. A run in any replica could read an old
 * result from a store that is not done yet, and put it into one that is. So with several stores
 * there are two phases. The first suspends the tags: a store that has had it serves no entry with
 * them. Once no store can give an old result, the second drops what was stored meanwhile, and lets
 * the tags be cached again.
 */
export async function invalidateTags(
  stores: readonly EntryStore[],
  tags: readonly string[],
): Promise<void> {
  if (tags.length === 0 || stores.length === 0) return;
  const local = new Set(stores.map((store) => store.tags.local));
  const byOwner = new Map(
    stores.flatMap(({ tags: { shared } }) => (shared ? [[shared.owner, shared]] : [])),
  );

  async function dropEverywhere(phase?: Phase): Promise<void> {
    const dropping = [...byOwner.values()].map((store) => store.drop(tags, phase));
    const outcomes = await Promise.allSettled(dropping);
    LocalInvalidations.dropTags(local, tags);
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }

  LocalInvalidations.dropTags(local, tags);
  if (byOwner.size === 0) return;
  if (byOwner.size === 1) return dropEverywhere();
  const id = randomBytes(9).toString('base64url');
  try {
    await dropEverywhere({ id, does: 'suspend' });
  } catch (error) {
    // The stores that work can go on caching these tags.
    dropEverywhere({ id, does: 'resume' }).catch(ignore);
    throw error;
  }
  await dropEverywhere({ id, does: 'resume' });
}
