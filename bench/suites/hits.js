import { strictEqual } from 'node:assert';
import { inRounds, isolated } from '../support/isolate.js';
import { printTable, times } from '../support/table.js';
import { microseconds } from '../support/timing.js';

const TTL = 600_000;
const KEY = 'page:7:en';
const PAGE = { title: 'Kettle' };

class Query {
  constructor(id, locale) {
    this.id = id;
    this.locale = locale;
  }
}

async function ours(load, settings) {
  const { moduleFor, runnerOf } = await import('../support/nest.js');
  const shape = { steps: { load }, needs: { load: ['input'] } };
  const module = moduleFor(shape, { input: Query, cache: { ttl: TTL }, ...settings });
  const runner = await runnerOf(module);
  return () => runner.run(new Query(7, 'en'));
}

// Ours and async-cache-dedupe make a key from a new object on each call. The rest get a ready one.
const CONTESTANTS = {
  ours,
  // A constant, since an AsyncLocalStorage would slow every promise of the benchmark itself.
  'ours, with context': (load) =>
    ours(load, { context: { capture: () => 'acme', restore: (_, run) => run() } }),
  async 'cache-manager wrap'(load) {
    const cache = (await import('cache-manager')).createCache();
    return () => cache.wrap(KEY, load, TTL);
  },
  async 'cache-manager get'(load) {
    const cache = (await import('cache-manager')).createCache();
    await cache.set(KEY, await load(), TTL);
    return () => cache.get(KEY);
  },
  async 'async-cache-dedupe'(load) {
    const { createCache } = await import('async-cache-dedupe');
    const cache = createCache({ ttl: TTL / 1_000, storage: { type: 'memory' } }).define(
      'page',
      load,
    );
    return () => cache.page(new Query(7, 'en'));
  },
  async bentocache(load) {
    const { BentoCache, bentostore } = await import('bentocache');
    const { memoryDriver } = await import('bentocache/drivers/memory');
    const memory = bentostore().useL1Layer(memoryDriver({ serialize: false }));
    const cache = new BentoCache({ default: 'memory', stores: { memory } });
    return () => cache.getOrSet({ key: KEY, factory: load, ttl: TTL });
  },
  async 'lru-cache fetch'(load) {
    const { LRUCache } = await import('lru-cache');
    const cache = new LRUCache({ max: 10_000, ttl: TTL, fetchMethod: load });
    return () => cache.fetch(KEY);
  },
};

export async function time(contestant, quick) {
  let loads = 0;
  const hit = await CONTESTANTS[contestant](async () => (loads++, PAGE));
  const µs = await microseconds(hit, PAGE, quick);
  strictEqual(loads, 1);
  return µs;
}

export async function report({ quick }) {
  const µs = await inRounds(quick ? 1 : 7, Object.keys(CONTESTANTS), (contestant) =>
    isolated(import.meta.url, 'time', contestant, quick),
  );
  const rows = Object.entries(µs).map(([cache, time]) => ({
    cache,
    µs: time,
    'its time / ours': times(time / µs.ours),
  }));
  printTable('A memory hit', rows);
}
