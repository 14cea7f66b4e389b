import { isMap } from 'node:util/types';
import { partsOf, type TwType } from '../model/types.js';
import { nameOf } from '../support/text.js';
import type { Reporter } from './reporter.js';
import { kindOf } from './tags.js';

/** What `typeof` gives for each, and how to make one from a route's parameter. */
const PRIMITIVES = new Map<unknown, readonly [kind: string, conversion: string]>([
  [Number, ['number', 'ParseIntPipe or ParseFloatPipe']],
  [Boolean, ['boolean', 'ParseBoolPipe']],
  [String, ['string', 'String()']],
  [BigInt, ['bigint', 'a pipe that calls BigInt()']],
]);

interface Mismatch {
  readonly value: unknown;
  readonly declared: TwType;
}

type Check = (value: unknown) => Mismatch | undefined;

/**
 * Warns once of an input that is not of its declared type, such as '1' for a Number. The steps may
 * well work with it, but it has another key, so `invalidate('1')` misses the entry of `run(1)`.
 */
export class InputTypes {
  /** One for each member of the input. Emptied by the warning. */
  private checks: readonly (Check | undefined)[];

  constructor(
    declared: readonly TwType[],
    private readonly isBatch: boolean,
    private readonly reporter: Reporter,
  ) {
    this.checks = declared.map(checkFor);
  }

  check(members: readonly unknown[]): void {
    for (let i = 0; i < this.checks.length; i++) {
      const mismatch = this.checks[i]?.(members[i]);
      if (mismatch) this.warn(mismatch);
    }
  }

  private warn({ value, declared }: Mismatch): void {
    const name = nameOf(declared);
    const conversion =
      PRIMITIVES.get(declared)?.[1] ??
      (declared === Date ? 'ParseDatePipe' : `a pipe that makes a ${name}`);
    const keyed = this.isBatch ? 'item' : 'input';
    this.checks = [];
    this.reporter.warn(
      `was given ${kindOf(value)} where its input declares ${name}. The two have different cache ` +
        `keys, so invalidating one leaves the other in place. Convert it with ${conversion}, or ` +
        `set "cache.key" to a function that gives one string for both forms of an ${keyed}.`,
    );
  }
}

/** `undefined` for a type that says nothing of its values at run time, such as a token. */
function checkFor(declared: TwType): Check | undefined {
  if (typeof declared !== 'function') return checkOfParts(declared);
  if (declared === Object) return undefined;
  // Any object will do for a class, since a literal has the key of an instance.
  const [kind] = PRIMITIVES.get(declared) ?? ['object'];
  return (value) =>
    typeof value === kind || value === undefined || value === null
      ? undefined
      : { value, declared };
}

function checkOfParts(declared: TwType): Check | undefined {
  const [checkItem] = partsOf(declared, 'list').map(checkFor);
  const [checkKey, checkValue] = partsOf(declared, 'map').map(checkFor);
  if (!checkItem && !checkKey && !checkValue) return undefined;
  return (value) => {
    if (value === undefined || value === null) return undefined;
    if (typeof value !== 'object') return { value, declared };
    if (Array.isArray(value)) return firstAmong(value, checkItem);
    if (!isMap(value)) return undefined;
    return firstAmong(value.keys(), checkKey) ?? firstAmong(value.values(), checkValue);
  };
}

function firstAmong(values: Iterable<unknown>, check: Check | undefined): Mismatch | undefined {
  if (!check) return undefined;
  for (const value of values) {
    const mismatch = check(value);
    if (mismatch) return mismatch;
  }
  return undefined;
}
