// These ids are in stored jobs and in idempotency keys, so a change here is a change of format.
import { createHash } from 'node:crypto';

const PLAIN = 'id-';

/**
 * BullMQ's id for a user's id. BullMQ refuses integers and `:`, and would mistake `meta` or `wait`
 * for its own keys. So a plain id gets a prefix, and any other is hashed. The hash is of UTF-16,
 * since UTF-8 would turn all lone surrogates into the same character.
 */
export function jobIdOf(id: string): string {
  if (isPlainId(id)) return PLAIN + id;
  return `sha256-${createHash('sha256').update(id, 'utf16le').digest('hex')}`;
}

/**
 * BullMQ's id for a user's id in a scope. No id without a scope begins this way, and neither a plain
 * scope nor a hash has a dot, so no two pairs share one.
 */
export function scopedJobIdOf(scope: string, id: string): string {
  if (isPlainId(scope) && isPlainId(id)) return `scope-${scope}.${id}`;
  return `scope-${createHash('sha256')
    .update(JSON.stringify([scope, id]))
    .digest('hex')}`;
}

export function isPlainId(id: string): boolean {
  return /^[\w-]{1,64}$/.test(id);
}

/** The id that `enqueue()` gave. A hashed or scoped one is in the job's data, from release 0.2 on. */
export function userIdOf(jobId: string, data: unknown): string {
  if (jobId.startsWith(PLAIN)) return jobId.slice(PLAIN.length);
  const { id } = Object(data) as { id?: unknown };
  return typeof id === 'string' ? id : jobId;
}
