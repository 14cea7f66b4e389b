import { types } from 'node:util';
import type { CacheOptions } from '../../model/cache-options.js';
import { WorkflowError } from '../../model/errors.js';
import type { Cancellation } from '../../support/cancellation.js';
import type { Wanted } from './load.js';
import type { KeyOf } from '../keys.js';

type Trigger = 'load' | 'refresh';

/** The function whose results are cached. */
export type RunWorkflow = (
  input: unknown,
  trigger: Trigger,
  cancellation: Cancellation,
) => Promise<unknown>;

/** One run for these keys. It gives their values in the same order, `undefined` for an absent one. */
export type Compute = (
  wanted: readonly Wanted[],
  trigger: Trigger,
  cancellation: Cancellation,
) => Promise<unknown[]>;

export function computeWith(
  run: RunWorkflow,
  keyOf: KeyOf,
  options: CacheOptions,
  workflow: string,
): Compute {
  return async (wanted, trigger, cancellation) => {
    // The run starts some time after the call. A changed input would be stored under the old key.
    if (!options.key && wanted.some(({ key, item }) => keyOf(item) !== key)) {
      throw new WorkflowError(
        'INVALID_INPUT',
        `The input of workflow "${workflow}" was changed after run() was called. ` +
          'A cached workflow needs its input to stay as it is, so give each call its own.',
      );
    }
    if (!options.batch) return [await run(wanted[0]!.item, trigger, cancellation)];

    const items = wanted.map(({ item }) => item);
    const output = await run(items, trigger, cancellation);
    if (!types.isMap(output)) {
      throw new WorkflowError(
        'INVALID_RESULT',
        `The output of workflow "${workflow}" is not a Map, which "cache.batch" needs.`,
      );
    }
    const byKey = new Map([...output].map(([item, value]) => [keyOf(item), value]));
    return wanted.map(({ key }) => byKey.get(key));
  };
}
