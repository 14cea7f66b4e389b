import { AsyncResource } from 'node:async_hooks';

/**
 * The symbols under which an `AsyncResource` keeps what each `AsyncLocalStorage` held when it was
 * made: up to Node 22, and from Node 24 on.
 */
const CONTEXT_SYMBOLS: unknown[] = ['kResourceStore', 'context_frame'];

const root = emptyResource();

/** Calls `work` outside every caller's tenant and transaction. */
export function inCleanContext<T>(work: () => T): T {
  return root.runInAsyncScope(() => inOwnContext(work));
}

/** Calls `work` in a copy of the current async context, so that its `enterWith` reaches no other. */
export function inOwnContext<T>(work: () => T): T {
  return new AsyncResource('TypedWorkflow').runInAsyncScope(work);
}

/**
 * A lazy module may import this file inside a request, and Node has no public way out of a context.
 * So the request's stores are taken off a resource of our own. Should Node rename its symbols, the
 * resource keeps the context of the import, which is empty in an app that imports us at start-up.
 */
function emptyResource(): AsyncResource {
  const resource = new AsyncResource('TypedWorkflowRoot');
  for (const symbol of Object.getOwnPropertySymbols(resource)) {
    if (CONTEXT_SYMBOLS.includes(symbol.description)) Reflect.set(resource, symbol, undefined);
  }
  return resource;
}
