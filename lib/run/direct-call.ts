// The common step is a singleton's method with plain parameters. It needs no `Call`.
// Each way below looks the method up on every call, so that a spy set after start-up is seen.
import type { Owner } from './scope.js';

export type DirectCall = (run: { readonly values: readonly unknown[] }) => unknown;

/** Past this, the machine code of a function per step costs more than it saves. */
const MAX_GENERATED_STEPS = 64;
/** Past this, V8's cache of property lookups overflows, and a lookup that passes it by is faster. */
const MAX_CACHED_LOOKUPS = 2_000;

let generated = 0;

export function directCall(
  owner: Owner,
  method: string,
  slots: readonly number[],
  planSize: number,
): DirectCall {
  if (planSize > MAX_CACHED_LOOKUPS) {
    return ({ values }) => Reflect.apply(Reflect.get(owner, method), owner, pick(values, slots));
  }
  const own = planSize <= MAX_GENERATED_STEPS ? ownCallSite(owner, method, slots) : undefined;
  return own ?? sharedCallSite(owner, method, slots);
}

/**
 * V8 specialises a call site that has one target, which takes a function for each step. Only
 * numbers go into its source, and one of them is a count, as equal sources would share their sites.
 */
function ownCallSite(
  owner: Owner,
  method: string,
  slots: readonly number[],
): DirectCall | undefined {
  const args = slots.map((slot) => `values[${slot}]`).join(', ');
  const source = `'use strict'; return function callStep${++generated}({ values }) { return owner[method](${args}); };`;
  try {
    // eslint-disable-next-line no-new-func, @typescript-eslint/no-implied-eval -- see above
    const make = new Function('owner', 'method', source) as (...of: unknown[]) => DirectCall;
    return make(owner, method);
  } catch {
    // As under --disallow-code-generation-from-strings.
    return undefined;
  }
}

function sharedCallSite(owner: Owner, method: string, slots: readonly number[]): DirectCall {
  const [a, b, c] = slots as readonly [number, number, number];
  switch (slots.length) {
    case 1:
      return ({ values }) => owner[method]!(values[a]);
    case 2:
      return ({ values }) => owner[method]!(values[a], values[b]);
    case 3:
      return ({ values }) => owner[method]!(values[a], values[b], values[c]);
    default:
      return ({ values }) => owner[method]!(...pick(values, slots));
  }
}

function pick(values: readonly unknown[], slots: readonly number[]): unknown[] {
  const picked = new Array<unknown>(slots.length);
  for (let i = 0; i < slots.length; i++) picked[i] = values[slots[i]!];
  return picked;
}
