import type { MaybePromise } from '../../support/maybe-async.js';
import type { TimeBudget } from '../stores/store.js';
import type { Caller, PendingKey } from './load.js';

/** Keeps a load's calls to the store within the `storeTimeout` of each caller who waits for it. */
export class WaitersBudget {
  constructor(private readonly storeTimeout: number) {}

  /**
   * Calls the store with the budget of the waiter that has least left, and charges the wait to
   * all of them. If `chargesAnswer` is false, a call that the store answers costs them nothing.
   */
  async spend<T>(
    group: readonly PendingKey[],
    ask: (budget: TimeBudget) => MaybePromise<T>,
    chargesAnswer = true,
  ): Promise<T> {
    let least = this.storeTimeout;
    for (const { waiters } of group) {
      for (const { caller } of waiters.keys()) least = Math.min(least, caller.remaining);
    }
    const budget = { remaining: least };
    const answer = await ask(budget);
    if (budget.remaining < least && (chargesAnswer || answer === undefined)) {
      for (const caller of callersOf(group)) caller.remaining -= least - budget.remaining;
    }
    return answer;
  }
}

function callersOf(group: readonly PendingKey[]): Set<Caller> {
  const callers = new Set<Caller>();
  for (const { waiters } of group) for (const { caller } of waiters.keys()) callers.add(caller);
  return callers;
}
