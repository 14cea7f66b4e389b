import type { Cache } from 'cache-manager';
import type { KnownClasses } from '../codec/known-classes.js';
import type { EventHub } from '../events/event-hub.js';
import type { CacheOptions } from '../model/cache-options.js';
import { closedError, WorkflowError } from '../model/errors.js';
import type { Log } from '../support/log.js';
import { messageOf } from '../support/text.js';
import { computeWith, type RunWorkflow } from './loads/compute.js';
import { type Caller, inCleanContext, tick, type Wanted } from './loads/load.js';
import { PendingLoads } from './loads/pending-loads.js';
import { Freshness } from './freshness.js';
import { type KeyedShape, keyMaker, type KeyOf } from './keys.js';
import { Loader } from './loads/loader.js';
import { Reporter } from './reporter.js';
import { DEFAULT_STORE_TIMEOUT, openStore } from './stores/open-store.js';
import type { Entry, EntryStore } from './stores/store.js';

export interface CacheSetup {
  readonly run: RunWorkflow;
  readonly options: CacheOptions;
  /** What `options.store` stands for. */
  readonly cache: Cache | undefined;
  readonly shape: KeyedShape;
  /** Names the results' type, so that a release with another one never reads them. */
  readonly output: string;
  readonly classes: KnownClasses;
  readonly events: EventHub;
  readonly log: Log;
}

/** Serves a function's results by their input: fresh, stale with a refresh, or from a shared run. */
export class ResultCache {
  private readonly keyOf: KeyOf;
  private readonly isBatch: boolean;
  private readonly storeTimeout: number;
  private readonly store: EntryStore;
  private readonly loads: PendingLoads;
  private readonly freshness: Freshness;
  private readonly reporter: Reporter;
  private state: 'open' | 'draining' | 'closed' = 'open';

  constructor({ run, options, cache, shape, output, classes, events, log }: CacheSetup) {
    const { workflow } = events;
    const reporter = (this.reporter = new Reporter(events, log));
    const store = (this.store = openStore(options, cache, classes, reporter));
    const storeTimeout = (this.storeTimeout = options.storeTimeout ?? DEFAULT_STORE_TIMEOUT);
    const freshness = (this.freshness = new Freshness(options));
    this.keyOf = keyMaker(workflow, output, options, shape);
    this.isBatch = options.batch ?? false;

    const loads = (this.loads = new PendingLoads(
      workflow,
      options.maxWaiters ?? Infinity,
      (load) => {
        const perform = () => loader.perform(load);
        const inTrace = events.tracer?.carryParent();
        inCleanContext(load, inTrace ? () => inTrace(perform) : perform);
      },
    ));
    const compute = computeWith(run, this.keyOf, options, workflow);
    const loader: Loader = new Loader({
      compute,
      store,
      storeTimeout,
      loads,
      freshness,
      reporter,
    });
  }

  /** Throws `UNKEYABLE_INPUT`. */
  get(input: unknown, signal: AbortSignal | undefined): Promise<unknown> {
    const caller = { arrivedAt: tick(), remaining: this.storeTimeout, signal };
    if (this.isBatch) return this.getMany([...(input as unknown[])], caller);

    const key = this.keyOf(input);
    if (this.loads.isLoading(key)) return this.loadOne(key, input, caller);
    return this.store.read(key, caller).then((entry) => {
      if (signal?.aborted) throw signal.reason;
      const state = this.freshness.of(entry);
      if (state === 'missing') return this.loadOne(key, input, caller);
      this.reporter.count(state === 'fresh' ? 'cache:hit' : 'cache:stale', 1);
      if (state === 'stale') this.refresh([{ key, item: input, stale: entry }]);
      return entry!.value;
    });
  }

  private async getMany(items: unknown[], caller: Caller): Promise<Map<unknown, unknown>> {
    const keys = items.map((item) => this.keyOf(item));
    const itemOf = new Map(keys.map((key, index) => [key, items[index]]));
    const unique = [...itemOf.keys()];
    const wanted = (key: string, stale?: Entry) => ({ key, item: itemOf.get(key), stale });

    const isAllLoading = unique.every((key) => this.loads.isLoading(key));
    const entries = isAllLoading ? [] : await this.store.readMany(unique, caller);
    if (caller.signal?.aborted) throw caller.signal.reason;

    const values = new Map<string, unknown>();
    const stale: Wanted[] = [];
    unique.forEach((key, index) => {
      const state = this.freshness.of(entries[index]);
      if (state !== 'missing') values.set(key, entries[index]!.value);
      if (state === 'stale') stale.push(wanted(key, entries[index]));
    });
    this.reporter.count('cache:hit', values.size - stale.length);
    this.reporter.count('cache:stale', stale.length);
    this.refresh(stale);

    const missing = unique.filter((key) => !values.has(key)).map((key) => wanted(key));
    if (missing.length > 0) {
      for (const [key, value] of await this.load(missing, caller)) values.set(key, value);
    }
    const pairs = items.map((item, index) => [item, values.get(keys[index]!)] as const);
    return new Map(pairs.filter(([, value]) => value !== undefined));
  }

  private async loadOne(key: string, item: unknown, caller: Caller): Promise<unknown> {
    return (await this.load([{ key, item }], caller)).get(key);
  }

  private load(wanted: readonly Wanted[], caller: Caller): Promise<Map<string, unknown>> {
    if (this.state === 'closed') throw closedError(this.reporter.workflow);
    this.reporter.count('cache:miss', wanted.length);
    return this.loads.wait(wanted, caller);
  }

  private refresh(stale: readonly Wanted[]): void {
    const due = stale.filter(
      ({ key, stale }) => !this.loads.has(key) && this.freshness.mayRefresh(key, stale!),
    );
    if (due.length === 0 || this.state !== 'open') return;
    this.reporter.count('cache:refresh', due.length);
    this.loads.refresh(due);
  }

  async invalidate(input: unknown): Promise<void> {
    const keys = (this.isBatch ? (input as unknown[]) : [input]).map((item) => this.keyOf(item));
    const supersede = () => keys.forEach((key) => this.loads.supersede(key));
    supersede();
    for (const key of keys) this.freshness.forget(key);
    try {
      if (keys.length > 0) await this.store.delete(keys);
    } catch (cause) {
      const what = `Workflow "${this.reporter.workflow}" could not invalidate an entry`;
      const fix = 'Other processes may serve it until its ttl, so try again.';
      throw new WorkflowError('STORE_FAILED', `${what}: ${messageOf(cause)} ${fix}`, { cause });
    }
    // Also the runs that began while the store was at work.
    supersede();
  }

  /** Ends background work, and starts no more. Callers are still served. */
  drain(): void {
    if (this.state === 'open') this.state = 'draining';
    const reason = closedError(this.reporter.workflow);
    this.loads.abort(reason, (load) => load.isRefresh && !load.hasWaiters);
  }

  close(): void {
    this.state = 'closed';
    this.store.close();
    this.loads.abort(closedError(this.reporter.workflow), () => true);
  }
}
