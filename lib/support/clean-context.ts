import { AsyncResource } from 'node:async_hooks';

// Made while the app's files load, so it is inside nobody's request.
const root = new AsyncResource('TypedWorkflowRoot');

/** Calls `work` outside every caller's tenant and transaction. */
export function inCleanContext<T>(work: () => T): T {
  return root.runInAsyncScope(() => inOwnContext(work));
}

/** Calls `work` in a copy of the current async context, so that its `enterWith` reaches no other. */
export function inOwnContext<T>(work: () => T): T {
  return new AsyncResource('TypedWorkflow').runInAsyncScope(work);
}
