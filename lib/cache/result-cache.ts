import { closedError } from '../model/errors.js';
import { Option } from '../model/option.js';
import { UNCOPYABLE } from './copies.js';
import type { KeyedItem } from './keys.js';
import { type Caller, type LoadKind, tick, type Wanted } from './loads/load.js';
import { currentLoad } from './loads/load-context.js';
import type { CacheParts } from './parts.js';
import type { Entry } from './stores/store.js';

/** By key. An item that a batch leaves out has `undefined`. */
type Values = Map<string, unknown>;

/**
 * The read path, in the order in which a call goes through it: make the keys, read the store,
 * serve what is fresh or stale, refresh the stale, and load the missing.
 */
export class ResultCache {
  private state: 'open' | 'draining' | 'closed' = 'open';

  constructor(private readonly parts: CacheParts) {}

  /** Throws if the input or the context has no key. */
  get(input: unknown, signal: AbortSignal | undefined, kind: LoadKind): Promise<unknown> {
    const { isBatch, keys, store, freshness, reporter } = this.parts;
    const caller = this.newCaller(signal, kind);
    if (isBatch) {
      const items = this.keyEach(input, caller);
      return this.valuesOf(distinct(items), caller).then((values) => mapOf(items, values));
    }

    const one = keys.of(input, caller.context);
    // A fresh entry in this process is the common case, and needs none of the rest.
    const entry = kind === 'miss' ? store.readLocal(one.key, caller) : undefined;
    if (entry !== undefined && freshness.of(entry) === 'fresh') {
      const value = this.take(entry, caller);
      if (value !== UNCOPYABLE) {
        reporter.count('cache:hit', 1, entry.isNear);
        return Promise.resolve(value);
      }
    }
    return this.valuesOf([one], caller).then((values) => values.get(one.key));
  }

  /** What is stored, fresh or stale. For a batch, none unless one of its items has an entry. */
  async peek(input: unknown): Promise<Option<unknown>> {
    const { isBatch, keys } = this.parts;
    const caller = this.newCaller(undefined, 'miss');
    const items = isBatch ? this.keyEach(input, caller) : [keys.of(input, caller.context)];
    const wanted = distinct(items);
    const values: Values = new Map();
    (await this.read(wanted, caller)).forEach((entry, index) => {
      this.takeIfUsable(wanted[index]!.key, entry, caller, values);
    });
    if (values.size === 0 && items.length > 0) return Option.none();
    return Option.some(isBatch ? mapOf(items, values) : values.get(items[0]!.key)!);
  }

  /** A run with `cache: 'bypass'` stores nothing, but its tags still rise to a calling load. */
  bypassed(input: unknown, running: Promise<unknown>): Promise<unknown> {
    const { isBatch, retention } = this.parts;
    const parent = currentLoad();
    if (!parent) return running;
    return running.then((output) => {
      const isList = isBatch && Array.isArray(input) && output instanceof Map;
      for (const item of isList ? (input as unknown[]) : [input]) {
        parent.risenTags.add(retention.tagsOf(item, isList ? output.get(item) : output));
      }
      return output;
    });
  }

  /** Ends background work, and starts no more. Callers are still served. */
  drain(): void {
    if (this.state === 'open') this.state = 'draining';
    this.parts.store.drain();
    this.parts.loads.abort(this.closed(), (load) => load.kind === 'refresh' && !load.hasWaiters);
  }

  close(): void {
    this.state = 'closed';
    this.parts.store.close();
    this.parts.loads.abort(this.closed(), () => true);
  }

  private newCaller(signal: AbortSignal | undefined, loadKind: LoadKind): Caller {
    const parent = currentLoad();
    return {
      arrivedAt: tick(),
      context: this.parts.capture(),
      remaining: this.parts.storeTimeout,
      signal,
      parent,
      isNested: parent !== undefined,
      loadKind,
    };
  }

  private keyEach(input: unknown, { context }: Caller): KeyedItem[] {
    return Array.from(input as unknown[], (item) => this.parts.keys.of(item, context));
  }

  /**
   * Goes round again for a key whose load turns out to be of no use to this caller: it was
   * invalidated before the caller came, its input changed, or its result can be used only once.
   */
  private async valuesOf(wanted: readonly Wanted[], caller: Caller): Promise<Values> {
    const { loads, reporter } = this.parts;
    const values: Values = new Map();
    for (let isFirst = true; wanted.length > 0; isFirst = false) {
      const reads = caller.loadKind === 'miss' && !wanted.every(({ key }) => loads.isLoading(key));
      const entries = reads ? await this.read(wanted, caller) : [];
      throwIfAborted(caller);

      const { fresh, stale, missing } = this.serve(wanted, entries, caller, values);
      if (isFirst) reporter.served(fresh, stale);
      const refreshing = this.refresh(stale, caller, values);
      if (missing.length > 0) await this.load(missing, caller, values, isFirst);
      if (refreshing) await refreshing.then(() => throwIfAborted(caller));
      wanted = missing.filter(({ key }) => !values.has(key));
    }
    return values;
  }

  private read(wanted: readonly Wanted[], caller: Caller): Promise<(Entry | undefined)[]> {
    const { isBatch, store, window } = this.parts;
    if (!isBatch) return store.read(wanted[0]!.key, caller).then((entry) => [entry]);
    const keys = wanted.map(({ key }) => key);
    const reading = keys.length > 0 ? store.readMany(keys, caller) : Promise.resolve([]);
    window?.waitFor(reading);
    return reading;
  }

  /** Puts the values that may be served in `values`, and sorts the keys by their entries' state. */
  private serve(
    wanted: readonly Wanted[],
    entries: readonly (Entry | undefined)[],
    caller: Caller,
    values: Values,
  ) {
    const fresh: Entry[] = [];
    const stale: Wanted[] = [];
    const missing: Wanted[] = [];
    wanted.forEach((one, index) => {
      const entry = entries[index];
      const state = this.takeIfUsable(one.key, entry, caller, values);
      if (state === 'missing') missing.push(one);
      if (state === 'fresh') fresh.push(entry!);
      if (state === 'stale') stale.push({ ...one, stale: entry });
    });
    return { fresh, stale, missing };
  }

  /** Puts an entry's value in `values`, unless it counts as missing. */
  private takeIfUsable(key: string, entry: Entry | undefined, caller: Caller, values: Values) {
    const state = this.parts.freshness.of(entry);
    if (state === 'missing') return state;
    const value = this.take(entry!, caller);
    if (value === UNCOPYABLE) return 'missing';
    values.set(key, value);
    return state;
  }

  /** An entry's value, or `UNCOPYABLE`. Its tags rise to the load that the caller is part of. */
  private take({ value, tags }: Entry, { parent }: Caller): unknown {
    const { copies } = this.parts;
    parent?.risenTags.add(tags);
    return copies ? copies.of(value) : value;
  }

  private refresh(stale: readonly Wanted[], caller: Caller, values: Values) {
    const { loads, freshness, reporter, refreshWait } = this.parts;
    const due = stale.filter(
      ({ key, stale }) => !loads.has(key) && freshness.mayRefresh(key, stale!),
    );
    if (due.length === 0 || this.state !== 'open') return undefined;
    reporter.count('cache:refresh', due.length);
    return loads.refresh(due, caller, values, refreshWait);
  }

  private load(missing: readonly Wanted[], caller: Caller, values: Values, isFirst: boolean) {
    const { loads, reporter } = this.parts;
    if (this.state === 'closed') throw this.closed();
    const type = caller.loadKind === 'forced' ? 'cache:refresh' : 'cache:miss';
    if (isFirst) reporter.count(type, missing.length);
    return loads.join(missing, caller, values);
  }

  private closed(): Error {
    return closedError(this.parts.reporter.workflow);
  }
}

function throwIfAborted({ signal }: Caller): void {
  if (signal?.aborted) throw signal.reason;
}

function distinct(items: readonly KeyedItem[]): KeyedItem[] {
  return [...new Map(items.map((one) => [one.key, one])).values()];
}

/** With the caller's own key objects, in the caller's order. */
function mapOf(items: readonly KeyedItem[], values: Values): Map<unknown, unknown> {
  const pairs = items.map(({ item, key }) => [item, values.get(key)] as const);
  return new Map(pairs.filter(([, value]) => value !== undefined));
}
