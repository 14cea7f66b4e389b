// The common step is a singleton's method with plain parameters. It needs no `Call`.
// Each way below looks the method up on every call, so that a spy set after start-up is seen.
import { generateForStep } from './generate.js';
import type { Owner } from './scope.js';
import type { Reader } from './sources/readers.js';

export type DirectCall = (run: { readonly values: readonly unknown[] }) => unknown;

/** The slot that holds an argument, or for `Results` a function that makes it. */
export type DirectArgument = number | Reader;

/** Past this, V8's cache of property lookups overflows, and `Reflect.get`, which skips it, is faster. */
const MAX_CACHED_LOOKUPS = 2_000;

export function directCall(
  owner: Owner,
  method: string,
  args: readonly DirectArgument[],
  planSize: number,
): DirectCall {
  if (planSize > MAX_CACHED_LOOKUPS) {
    return ({ values }) => Reflect.apply(Reflect.get(owner, method), owner, pick(values, args));
  }
  const list = args.map((arg, i) =>
    typeof arg === 'number' ? `values[${arg}]` : `args[${i}](values)`,
  );
  const source = `({ values }) => owner[method](${list.join(', ')})`;
  const own = generateForStep<DirectCall>(source, { owner, method, args }, planSize);
  return own ?? sharedCallSite(owner, method, args);
}

function sharedCallSite(owner: Owner, method: string, args: readonly DirectArgument[]): DirectCall {
  const [a, b, c] = args as readonly [number, number, number];
  switch (args.every((arg) => typeof arg === 'number') && args.length) {
    case 1:
      return ({ values }) => owner[method]!(values[a]);
    case 2:
      return ({ values }) => owner[method]!(values[a], values[b]);
    case 3:
      return ({ values }) => owner[method]!(values[a], values[b], values[c]);
    default:
      return ({ values }) => owner[method]!(...pick(values, args));
  }
}

function pick(values: readonly unknown[], args: readonly DirectArgument[]): unknown[] {
  const picked = new Array<unknown>(args.length);
  for (let i = 0; i < args.length; i++) {
    const arg = args[i]!;
    picked[i] = typeof arg === 'number' ? values[arg] : arg(values);
  }
  return picked;
}
