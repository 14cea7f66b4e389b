import type { Class } from '../support/classes.js';
import type { CacheOptions } from './cache-options.js';
import type { WorkflowContext } from './context.js';
import type { StepContext } from './step-context.js';
import type { ValueCodec } from './value-codec.js';

/** Options of one `run()`. */
export interface RunOptions {
  /** Aborting it rejects the run with its reason, and aborts the signal that steps were given. */
  signal?: AbortSignal;
  /** What `@Inject(REQUEST)` gives the run's own components. */
  request?: unknown;
  /** Join a DI context (Nest's `ContextId`) that the caller owns, in place of the run's own. */
  contextId?: { readonly id: number };
  /**
   * `bypass`: an ordinary run in the caller's context, neither read from the cache nor stored.
   * `refresh`: load anew, and store.
   */
  cache?: 'bypass' | 'refresh';
  /** Makes this run part of the calling step's: it gets its signal and trace, and hands over its undos. */
  parent?: StepContext;
}

/** For every workflow of the app. Each is also a setting of one workflow, which wins. */
export interface SharedSettings {
  /** Carries the tenant and the like to cache loads and jobs. `false`, in one workflow: none. */
  context?: WorkflowContext | false;
  /** For classes that cannot be copied property by property. A workflow's are added to the app's. */
  codecs?: readonly ValueCodec[];
  /** A failed run rejects only when its running steps have ended. A number: wait that many ms at most. */
  waitForSteps?: boolean | number;
  /** `'all'` makes every start-up warning an error. `true` does so for a fixed set, which never grows. */
  strict?: boolean | 'all';
}

/** What about a workflow may come from configuration. */
export interface WorkflowSettings extends SharedSettings {
  /** Caches the output by the input. */
  cache?: CacheOptions;
  /** Most steps of one run in flight at once. Default: no limit. */
  concurrency?: number;
  /** Milliseconds that a whole run may take. */
  timeout?: number;
}

/** Drop the steps that the output does not need, except those of the components in `keep`. */
export type Prune = boolean | { keep: readonly Class[] };
