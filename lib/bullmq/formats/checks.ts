// Checks of the parts that several stored records have.
import type { CallName } from '../../run/effects/call-path.js';
import { isRecord } from '../../support/objects.js';

/** The calls that an undo renews, each with the renewals of the key that it used. */
export type StoredBeneath = readonly (readonly [id: string, renewals: number])[];

export function isIndex(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

export function isCallName(value: unknown): value is CallName & Record<string, unknown> {
  return (
    isRecord(value) &&
    typeof value.step === 'string' &&
    (value.item === undefined || isIndex(value.item)) &&
    (value.itemKey === undefined || (typeof value.itemKey === 'string' && isIndex(value.item)))
  );
}

export function isBeneath(value: unknown): value is StoredBeneath | undefined {
  const isPair = (pair: unknown) =>
    Array.isArray(pair) && typeof pair[0] === 'string' && isIndex(pair[1]);
  return value === undefined || (Array.isArray(value) && value.every(isPair));
}
