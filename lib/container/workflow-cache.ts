import { faultOfTags } from '../cache/tags.js';
import { closedError, WorkflowError, WorkflowGraphError } from '../model/errors.js';
import { Option } from '../model/option.js';
import type { Log } from '../support/log.js';
import { andThen, type MaybePromise } from '../support/maybe-async.js';
import { Throttle } from '../support/throttle.js';
import { CachedProgram } from './cache-wiring.js';
import { workflowOf, type WorkflowRunner } from './workflow-runner.js';
import type { Workflow } from './workflow.js';

const REACH = Symbol('reach');

/** The workflows that a `WorkflowCache` reaches, and where it logs what concerns none of them. */
interface Reach {
  readonly workflows: () => readonly Workflow[];
  readonly log: Log;
  readonly throttle: Throttle;
}

type Attached = WorkflowCache & { readonly [REACH]: Reach };

/**
 * Reads and changes what workflows have cached. Every `forFeature` exports it, and it reaches all
 * cached workflows of the app. For a workflow with no cache, nothing is stored and nothing happens.
 */
export class WorkflowCache {
  /** Without Nest: the runners that `invalidateTags` reaches. */
  constructor(runners: readonly WorkflowRunner[]) {
    if (!Array.isArray(runners)) {
      throw new WorkflowError(
        'INVALID_OPTIONS',
        'WorkflowCache takes an array of runners. In Nest, inject it, and do not list it in ' +
          '"providers": every TypedWorkflowModule.forFeature() exports it.',
      );
    }
    const workflows = runners.map(workflowOf);
    attach(this, () => workflows, console);
  }

  /**
   * What is stored for an input, fresh or stale. It starts no run. With `batch`, it gives a `Map`
   * of the items that are stored, or none if no item has an entry.
   */
  async peek<I, O>(runner: WorkflowRunner<I, O>, input: NoInfer<I>): Promise<Option<O>> {
    const found = await withCacheOf(runner, (cache) => cache.peek(input));
    return (found ?? Option.none()) as Option<O>;
  }

  /**
   * Stores an output as a run that begins and ends now would. Called by a step of a cached run, it
   * counts as old as that run, so an invalidation since its start holds.
   */
  async set<I, O>(
    runner: WorkflowRunner<I, O>,
    input: NoInfer<I>,
    output: NoInfer<O>,
  ): Promise<void> {
    await withCacheOf(runner, (cache) => cache.set(input, output));
  }

  /**
   * Drops all results of one workflow, in every context. Once it has resolved, no later caller
   * gets one whose run began before.
   */
  async clear(runner: WorkflowRunner): Promise<void> {
    await withCacheOf(runner, (cache) => cache.clear());
  }

  /**
   * Drops every result that has one of these tags, or whose run read one that has, in all
   * workflows and contexts. Once it has resolved, no later caller gets one whose run began before.
   */
  async invalidateTags(...tags: string[]): Promise<void> {
    const fault = faultOfTags(tags);
    if (fault !== undefined) {
      const fix =
        'Pass each tag as an argument of its own, and split a long list over several calls.';
      throw new WorkflowError('INVALID_INPUT', `invalidateTags() was given ${fault}. ${fix}`);
    }
    if (tags.length === 0) return;
    const reach = (this as WorkflowCache as Attached)[REACH];
    const cached = reach.workflows().filter(isCached);
    if (cached.length === 0) return warnOfNoCache(reach);
    const closed = cached.find(({ isClosed }) => isClosed);
    const open = cached.filter(({ isClosed }) => !isClosed);
    const prepared = await Promise.all(open.map(async (workflow) => workflow.prepare()));
    await CachedProgram.invalidateTags(
      prepared.map(({ cache }) => cache!),
      tags,
    );
    if (closed) throw closedError(closed.name);
  }
}

/** A `WorkflowCache` that reaches whatever workflows an app has at the time of each call. */
export function liveWorkflowCache(workflows: Reach['workflows'], log: Log): WorkflowCache {
  return attach(new WorkflowCache([]), workflows, log);
}

// The state is kept under a symbol. A private member would be required of users' mocks by the type
// checker, and a WeakMap would not find an instance that is called through a proxy.
function attach(cache: WorkflowCache, workflows: Reach['workflows'], log: Log): WorkflowCache {
  const reach: Reach = { workflows, log, throttle: new Throttle() };
  return Object.defineProperty(cache, REACH, { value: reach, configurable: true });
}

function warnOfNoCache({ log, throttle }: Reach): void {
  if (!throttle.allows('no cache')) return;
  log.warn(
    'invalidateTags() dropped nothing, because it reaches no cached workflow in this app. To drop ' +
      "what other processes have cached in a shared store, import a cached workflow's module here too.",
  );
}

/** A lazy module's workflow that was refused has cached nothing, and must not hold up the rest. */
function isCached(workflow: Workflow): boolean {
  try {
    return Boolean(workflow.definition.settings.cache);
  } catch (error) {
    if (error instanceof WorkflowGraphError) return false;
    throw error;
  }
}

/** Calls `use` at once if it can, so that the key is made before the caller can change its input. */
function withCacheOf<T>(
  runner: WorkflowRunner,
  use: (cache: CachedProgram) => Promise<T>,
): MaybePromise<T | undefined> {
  const workflow = workflowOf(runner);
  if (workflow.isClosed) throw closedError(workflow.name);
  return andThen(workflow.prepare(), ({ cache }) => cache && use(cache));
}
