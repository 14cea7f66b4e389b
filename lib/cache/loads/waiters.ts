// The callers that wait for loads, and which of them gets what.
import { Cancellation, watchSignal } from '../../support/cancellation.js';
import { type Copies, UNCOPYABLE } from '../copies.js';
import type { Outcome } from './compute.js';
import type { Caller, PendingKey, Waiter } from './load.js';

/** An outcome on its way to those who wait for its key. */
export interface Delivery {
  readonly pending: PendingKey;
  readonly outcome: Pick<Outcome, 'value'> & Partial<Outcome>;
  /** A caller that arrived after this `tick()` may have seen an invalidation. */
  validAt: number;
}

/**
 * Waits for the keys to which `begin` attaches the waiter, and puts their results in `values`.
 * `onLeave` is called if the wait ends in any other way, such as by the caller's signal.
 */
export function asWaiter(
  caller: Caller,
  values: Map<string, unknown>,
  onLeave: (waiter: Waiter, reason: unknown) => void,
  begin: (waiter: Waiter) => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const { signal, parent } = caller;
    if (signal?.aborted) throw signal.reason;
    const ended = new Cancellation();
    const waiter: Waiter = {
      caller,
      keys: new Set(),
      values,
      ended,
      resolve: () => (resolve(), ended.abort(undefined)),
      leave: (error) => (reject(error), ended.abort(error), onLeave(waiter, error)),
    };
    if (signal) ended.onAbort(watchSignal(signal, waiter.leave));
    if (parent?.calls.add(waiter)) ended.onAbort(() => parent.calls.delete(waiter));
    begin(waiter);
  });
}

export function attach(waiter: Waiter, pending: PendingKey, item: unknown): void {
  pending.waiters.set(waiter, item);
  waiter.keys.add(pending);
}

/** Ends the wait for these keys. A waiter that an outcome is not for gets nothing, and asks again. */
export function handOut(deliveries: readonly Delivery[], copies: Copies | undefined): void {
  const waiting = new Set<Waiter>();
  const failed = new Map<Waiter, unknown>();
  for (const delivery of deliveries) {
    const { pending, outcome, validAt } = delivery;
    let isUsedUp = false;
    for (const [waiter, item] of takeWaiters(pending)) {
      const { caller } = waiter;
      waiting.add(waiter);
      if (outcome.isInputChanged && item !== pending.item) continue;
      if (isUsedUp) caller.loadKind = 'unshared';
      else if (caller.arrivedAt < validAt) {
        if (outcome.failure) failed.set(waiter, outcome.failure.error);
        else give(waiter, delivery, copies);
        caller.parent?.risenTags.add(outcome.tags);
        isUsedUp = outcome.isSingleUse === true;
      }
    }
  }
  for (const waiter of waiting) {
    if (failed.has(waiter)) waiter.leave(failed.get(waiter));
    else if (waiter.keys.size === 0) waiter.resolve();
  }
}

export function rejectWaiters(keys: readonly PendingKey[], reason: unknown): void {
  for (const waiter of new Map(keys.flatMap(takeWaiters)).keys()) waiter.leave(reason);
}

function takeWaiters(pending: PendingKey): [waiter: Waiter, item: unknown][] {
  const waiters = [...pending.waiters];
  pending.waiters.clear();
  for (const [waiter] of waiters) waiter.keys.delete(pending);
  return waiters;
}

function give({ caller, values }: Waiter, { pending, outcome }: Delivery, copies?: Copies): void {
  const { key, load } = pending;
  // A caller that waits for a refresh already has the old value, and keeps that.
  if (outcome.isKeyError && values.has(key)) return;
  const needsCopy = !outcome.isKeyError && !outcome.isSingleUse && load.kind !== 'unshared';
  const value = copies && needsCopy ? copies.of(outcome.value) : outcome.value;
  if (value === UNCOPYABLE) caller.loadKind = 'unshared';
  else values.set(key, value);
}
