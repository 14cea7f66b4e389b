import { setImmediate } from 'node:timers';
import type { MaybePromise } from './maybe-async.js';

/** For how many milliseconds retries without a delay may keep timers and I/O waiting. */
const LONGEST_TURN = 10;

/** Ends a turn too, since a test's fake clock stands still. */
const MOST_RETRIES_IN_A_TURN = 1_000;

/** The turn of the event loop in which the latest retry was made, until it is over. */
let turn: { readonly since: number; readonly over: Promise<void>; retries: number } | undefined;

/**
 * Call it between attempts that follow each other without a delay. Such attempts can all run in one
 * turn of the event loop, where no timeout fires and no abort arrives. So once they have filled a
 * turn for a while, this waits for the next. Until then it returns at once, and "no delay" holds.
 *
 * It reads the clock that fake timers replace, so that a test runs the same way on a slow machine.
 */
export function yieldIfBusy(): MaybePromise<void> {
  turn ??= {
    since: Date.now(),
    over: new Promise((resolve) => setImmediate(() => resolve((turn = undefined)))),
    retries: 0,
  };
  const isBusy = ++turn.retries > MOST_RETRIES_IN_A_TURN || Date.now() - turn.since > LONGEST_TURN;
  return isBusy ? turn.over : undefined;
}
