// Each contestant is given a Redis, a `load` of one page by its id, and for a batch the ids.
const TTL = 600_000;

export class Row {
  constructor(id) {
    this.id = id;
    this.name = `Product number ${id}`;
    this.sku = `SKU-${String(id).padStart(6, '0')}`;
    this.price = 1_999 + id;
    this.currency = 'EUR';
    this.inStock = id % 3 > 0;
    this.rating = 4.5;
  }
}

export class Page {
  constructor(id, rows) {
    this.id = id;
    this.title = 'Kettles, toasters and other small appliances';
    this.rows = Array.from({ length: rows }, (_, index) => new Row(index));
  }
}

const TAGS = ['catalog', 'prices', 'locale:en'];
const keyOf = (id) => `page:${id}`;

async function cacheManager({ url }) {
  const [{ createCache }, { createKeyv }] = await Promise.all([
    import('cache-manager'),
    import('@keyv/redis'),
  ]);
  return createCache({ stores: [createKeyv(url)] });
}

const ours = (options) => async (redis, load, isBatch) => {
  const { listOf, mapOf, TwContainerBuilder, TwEntrypoint, WorkflowCache } =
    await import('../../dist/esm/index.js');
  const [input, output] = isBatch ? [listOf(Number), mapOf(Number, Page)] : [Number, Page];
  class Steps {
    static load(ids) {
      return isBatch ? new Map(ids.map((id) => [id, load(id)])) : load(ids);
    }
  }
  TwEntrypoint({ params: [input], returns: output })(Steps, 'load');
  const store = await cacheManager(redis);
  const runner = new TwContainerBuilder()
    .addComponents(Steps)
    .withCache({
      ttl: TTL,
      storeTimeout: 10_000,
      store,
      classes: [Row],
      batch: isBatch,
      ...options,
    })
    .build({ name: 'pages', input, output });
  const get = (ids) => runner.run(ids);
  // With an invalidation on record, a hit has to look its tags up.
  if (options.tags) get.afterWarmUp = () => new WorkflowCache([runner]).invalidateTags('other');
  return get;
};

const bentocache =
  ({ hasMemory, tags }) =>
  async ({ connection }, load, isBatch) => {
    const { BentoCache, bentostore } = await import('bentocache');
    const { memoryDriver } = await import('bentocache/drivers/memory');
    const { redisBusDriver, redisDriver } = await import('bentocache/drivers/redis');
    const main = bentostore().useL2Layer(redisDriver({ connection }));
    if (hasMemory) {
      main.useL1Layer(memoryDriver({ serialize: hasMemory !== 'by reference', maxItems: 10_000 }));
      main.useBus(redisBusDriver({ connection }));
    }
    const cache = new BentoCache({ default: 'main', stores: { main } });
    const get = (id) => cache.getOrSet({ key: keyOf(id), factory: () => load(id), ttl: TTL, tags });
    return isBatch ? (ids) => Promise.all(ids.map(get)) : get;
  };

export const ON_REDIS = {
  ours: ours({}),
  'ours, lease': ours({ lease: 5_000 }),
  'ours, tags': ours({ tags: () => TAGS }),
  async 'cache-manager'(redis, load, isBatch) {
    const cache = await cacheManager(redis);
    if (!isBatch) return (id) => cache.wrap(keyOf(id), () => load(id), TTL);
    return async (ids) => {
      const found = await cache.mget(ids.map(keyOf));
      if (!found.includes(undefined)) return found;
      const list = ids.map((id) => ({ key: keyOf(id), value: load(id), ttl: TTL }));
      return (await cache.mset(list)).map(({ value }) => value);
    };
  },
  bentocache: bentocache({}),
  'bentocache, tags': bentocache({ tags: TAGS }),
};

export const WITH_MEMORY = {
  'ours, near': ours({ near: true }),
  'ours, near, tags': ours({ near: true, tags: () => TAGS }),
  'bentocache, memory': bentocache({ hasMemory: true }),
  'bentocache, memory, tags': bentocache({ hasMemory: true, tags: TAGS }),
  'bentocache, memory by reference': bentocache({ hasMemory: 'by reference' }),
};
