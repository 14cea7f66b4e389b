import type { Cache } from 'cache-manager';
import type { KnownClasses } from '../codec/known-classes.js';
import type { EventHub } from '../events/event-hub.js';
import { type CacheOptions, gatheringOf } from '../model/cache-options.js';
import { AmbientContext } from '../model/context.js';
import type { WorkflowSettings } from '../model/settings.js';
import type { Log } from '../support/log.js';
import { Copies } from './copies.js';
import { Freshness } from './freshness.js';
import { KeyChanges } from './key-changes.js';
import { type KeyedShape, Keys } from './keys.js';
import { BatchWindow } from './loads/batch-window.js';
import { Compute, type RunWorkflow } from './loads/compute.js';
import { CycleCheck } from './loads/cycle-check.js';
import { Inputs } from './loads/inputs.js';
import type { Load } from './loads/load.js';
import { inContextOf } from './loads/load-context.js';
import { Loader } from './loads/loader.js';
import { PendingLoads } from './loads/pending-loads.js';
import { WaitersBudget } from './loads/waiters-budget.js';
import { Writer } from './loads/writer.js';
import { Reporter } from './reporter.js';
import { Retention } from './retention.js';
import { DEFAULT_STORE_TIMEOUT, openStore } from './stores/open-store.js';

export interface CacheSetup {
  readonly run: RunWorkflow;
  readonly options: CacheOptions;
  readonly settings: WorkflowSettings;
  /** What `options.store` stands for. */
  readonly cache: Cache | undefined;
  readonly shape: KeyedShape;
  /** Names the results' type, so that a release with another one never reads them. */
  readonly output: string;
  readonly classes: KnownClasses;
  readonly events: EventHub;
  readonly log: Log;
}

export type CacheParts = Readonly<ReturnType<typeof partsFor>>;

/** Puts together what one workflow's cache is made of. */
export function partsFor(setup: CacheSetup) {
  const { run, options, settings, cache, shape, output, classes, events, log } = setup;
  const { workflow } = events;
  const { storeTimeout = DEFAULT_STORE_TIMEOUT, maxWaiters = Infinity, refreshWait = 0 } = options;
  const isBatch = Boolean(options.batch);
  const gathering = gatheringOf(options);

  const reporter = new Reporter(events, log);
  const context = AmbientContext.of(workflow, settings.context);
  const keys = new Keys({ workflow, options, shape, output, codecs: settings.codecs });
  const store = openStore(options, cache, classes, reporter);
  const freshness = new Freshness(options);
  const copies = options.copy ? new Copies(settings.codecs, reporter) : undefined;
  const retention = new Retention(options, copies, reporter);
  const inputs = new Inputs(keys, reporter);
  const window = gathering && new BatchWindow(gathering);
  const cycles = new CycleCheck(workflow, settings.timeout);
  const compute = new Compute({ run, isBatch, context, keys, inputs, retention, reporter });
  const loads = new PendingLoads({
    workflow,
    maxWaiters,
    inputs,
    cycles,
    window,
    copies,
    starterOf,
  });
  const keyChanges = new KeyChanges();
  const budget = new WaitersBudget(storeTimeout);
  const writer = new Writer({ store, budget, loads, keyChanges, reporter });
  const loader = new Loader({ compute, store, budget, writer, loads, freshness, reporter });

  function starterOf(load: Load): () => void {
    const perform = () => loader.perform(load);
    const inTrace = events.tracer?.carryParent();
    return () => inContextOf(load, inTrace ? () => inTrace(perform) : perform);
  }

  const captures = settings.context && settings.context.capture !== undefined;
  /** Calls the user's `capture`, so it belongs in the caller's async context. */
  const capture = () => (captures ? keys.contextOf(context!.capture()) : undefined);

  return {
    isBatch,
    storeTimeout,
    refreshWait,
    context,
    capture,
    copies,
    keys,
    keyChanges,
    store,
    freshness,
    retention,
    window,
    compute,
    loads,
    reporter,
  };
}
