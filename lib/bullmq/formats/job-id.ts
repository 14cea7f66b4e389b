import { createHash } from 'node:crypto';

/**
 * BullMQ's id for a user's. BullMQ refuses integers and `:`, and takes `meta` or `wait` for keys of
 * its own. Plain ids stay readable. UTF-16 keeps lone surrogates apart, where UTF-8 would not.
 */
export function jobIdOf(id: string): string {
  if (/^[\w-]{1,64}$/.test(id)) return `id-${id}`;
  return `sha256-${createHash('sha256').update(id, 'utf16le').digest('hex')}`;
}
