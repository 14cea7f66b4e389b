import type { Class } from '../support/classes.js';
import type { CacheOptions } from './cache-options.js';

/** Options of one `run()`. */
export interface RunOptions {
  /** Aborting it rejects the run with its reason, and aborts the signal that steps were given. */
  signal?: AbortSignal;
  /** What `@Inject(REQUEST)` gives the run's own components. */
  request?: unknown;
  /** Join a DI context (Nest's `ContextId`) that the caller owns, in place of the run's own. */
  contextId?: { readonly id: number };
}

/** What about a workflow may come from configuration. */
export interface WorkflowSettings {
  /** Caches the output by the input. */
  cache?: CacheOptions;
  /** Most steps of one run in flight at once. Default: no limit. */
  concurrency?: number;
  /** Milliseconds that a whole run may take. */
  timeout?: number;
}

/** Drop the steps that the output does not need, except those of the components in `keep`. */
export type Prune = boolean | { keep: readonly Class[] };
