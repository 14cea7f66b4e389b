import { createHash } from 'node:crypto';

/**
 * 32 hexadecimal digits that stand for a JSON value. Stored jobs and idempotency keys hold these,
 * so a change here is a change of format.
 */
export function digestOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 32);
}
