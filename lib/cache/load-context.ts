import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { Load } from './flight.js';

// Made while the app's files load, so it is inside nobody's request.
const root = new AsyncResource('TypedWorkflowRoot');
const current = new AsyncLocalStorage<Load>();
let active = 0;

/** The load on whose behalf the calling code runs, if any. */
export function currentLoad(): Load | undefined {
  return current.getStore();
}

/** Does a load's work outside every caller's tenant and transaction. `work` must not reject. */
export function inCleanContext(load: Load, work: () => Promise<void>): void {
  active++;
  // A resource of its own, so that a step's `enterWith` cannot reach the next load.
  const own = root.runInAsyncScope(() => new AsyncResource('TypedWorkflowLoad'));
  void own
    .runInAsyncScope(() => current.run(load, work))
    // While enabled, an AsyncLocalStorage slows every promise in the process.
    .then(() => --active === 0 && current.disable());
}
