import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';

/**
 * The symbols under which an `AsyncResource` keeps what each `AsyncLocalStorage` held when it was
 * made: up to Node 22, and from Node 24 on.
 */
const CONTEXT_SYMBOLS: unknown[] = ['kResourceStore', 'context_frame'];

const root = emptyResource();
let isChecked = false;

/** Calls `work` outside every caller's tenant and transaction. */
export function inCleanContext<T>(work: () => T): T {
  if (!isChecked) root.runInAsyncScope(warnIfNotEmptied);
  return root.runInAsyncScope(() => inOwnContext(work));
}

/** Calls `work` in a copy of the current async context, so that its `enterWith` reaches no other. */
export function inOwnContext<T>(work: () => T): T {
  return new AsyncResource('TypedWorkflow').runInAsyncScope(work);
}

/**
 * A lazy module may import this file inside a request, and Node has no public way out of a context.
 * So the request's stores are taken off a resource of our own.
 */
function emptyResource(): AsyncResource {
  const resource = new AsyncResource('TypedWorkflowRoot');
  for (const symbol of Object.getOwnPropertySymbols(resource)) {
    if (CONTEXT_SYMBOLS.includes(symbol.description)) Reflect.set(resource, symbol, undefined);
  }
  return resource;
}

/**
 * Tries `emptyResource` on a storage of our own, since a later Node may keep contexts elsewhere. It
 * waits for the first use, because before Node 24 even a brief storage switches promise hooks on.
 */
function warnIfNotEmptied(): void {
  isChecked = true;
  const probe = new AsyncLocalStorage<true>();
  const isLeftOver = probe.run(true, emptyResource).runInAsyncScope(() => probe.getStore());
  probe.disable();
  if (!isLeftOver) return;
  process.emitWarning(
    `nestjs-typed-workflow cannot empty an async context on Node.js ${process.version}, so cache ` +
      'loads and jobs see the AsyncLocalStorage values from when it was first imported. Import ' +
      'TypedWorkflowModule.forRoot() at start-up, and not first from a lazy module inside a request.',
  );
}
