import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';
import type { MaybePromise } from './maybe-async.js';

/** For how many milliseconds retries without a delay may keep timers and I/O waiting. */
const LONGEST_TURN = 10;

/** The turn of the event loop in which the latest retry was made, until it is over. */
let turn: { readonly since: number; readonly over: Promise<void> } | undefined;

/**
 * Call it between attempts that follow each other without a delay. Such attempts can all run in one
 * turn of the event loop, where no timeout fires and no abort arrives. So once they have filled a
 * turn for a while, this waits for the next. Until then it returns at once, and "no delay" holds.
 */
export function yieldIfBusy(): MaybePromise<void> {
  turn ??= {
    since: performance.now(),
    over: new Promise((resolve) => setImmediate(() => resolve((turn = undefined)))),
  };
  return performance.now() - turn.since > LONGEST_TURN ? turn.over : undefined;
}
