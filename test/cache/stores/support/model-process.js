// One replica of a shop with prices, and pages that show two of them. Its parent is the database.
import { createKeyv } from '@keyv/redis';
import { createCache } from 'cache-manager';
import { token, TwContainerBuilder, TwEntrypoint, WorkflowCache } from 'nestjs-typed-workflow';

const { url, skew, ...options } = JSON.parse(process.argv[2]);
const realNow = Date.now;
Date.now = () => realNow() + skew;
console.warn = console.log = () => {};

const Versions = token('Versions');
// With its offline queue, node-redis can be stuck for good after a cut connection.
const client = { url, disableOfflineQueue: true, socket: { reconnectStrategy: 5 } };
const store = createCache({ stores: [createKeyv(client)] });
const queries = [];
const counts = { hits: 0, near: 0 };
let failedAt = -Infinity;

function workflow(name, load, more) {
  class Steps {
    static load = load;
  }
  TwEntrypoint({ params: [Number], returns: Versions })(Steps, 'load');
  const runner = new TwContainerBuilder()
    .addComponents(Steps)
    .withCache({ ...options, store, ...more })
    .build({ name, input: Number, output: Versions });
  runner.events$.subscribe(({ type, near }) => {
    if (type === 'cache:error') failedAt = performance.now();
    if (type === 'cache:hit' || type === 'cache:stale') counts[near ? 'near' : 'hits']++;
  });
  return runner;
}

const query = (product) =>
  new Promise((resolve) => process.send({ query: queries.push(resolve) - 1, product }));
const price = workflow('price', query, { tags: (product) => [`product ${product}`] });
const page = workflow('page', (first) =>
  Promise.all([first, (first + 1) % 3].map((id) => price.run(id))),
);
// Its key is a number that is never used twice, and whose remainder is the product.
const primer = workflow('primer', async (turn) => {
  await cache.set(price, turn % 3, await query(turn % 3));
  return 'done';
});
const IN_MEMORY = { store: undefined, lease: undefined, near: undefined };
const banner = workflow('banner', (product) => price.run(product), IN_MEMORY);
const cache = new WorkflowCache([price, page, primer, banner]);
// So many that they take several calls to Redis.
const OTHER_TAGS = Array.from({ length: 1_500 }, (_, index) => `other ${index}`);

function abortedAfter(ms, product, options) {
  const signal = AbortSignal.timeout(ms);
  return price.run(product, { ...options, signal }).catch((error) => {
    if (error !== signal.reason) throw error;
  });
}

const commands = {
  price: (product) => price.run(product),
  page: (product) => page.run(product),
  together: (product) => Promise.all([product, product, product].map((id) => price.run(id))),
  abortedPrice: (product) => abortedAfter(3, product),
  abortedRefresh: (product) => abortedAfter(10, product, { cache: 'refresh' }),
  refresh: (product) => price.run(product, { cache: 'refresh' }),
  prime: (turn) => primer.run(turn),
  banner: (product) => banner.run(product),
  manyTags: (product) => cache.invalidateTags(...OTHER_TAGS, `product ${product}`),
  tag: (product) => cache.invalidateTags(`product ${product}`),
  clear: () => cache.clear(price),
  invalidate: (product) => price.invalidate(product),
  set: (product, version) => cache.set(price, product, version),
  counts: () => counts,
};
process.on('message', async ({ id, command, args, query, version }) => {
  if (!command) return queries[query](version);
  const since = performance.now();
  try {
    const value = await commands[command](...args);
    // After failures calls to the store pause, with no event.
    process.send({ id, value, mayBeCutOff: failedAt > since - 2_500 });
  } catch (error) {
    process.send({ id, error: error.code ?? error.stack });
  }
});
process.on('disconnect', () => process.exit());
