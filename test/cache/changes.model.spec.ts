import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { listOf, mapOf, WorkflowCache } from 'nestjs-typed-workflow';
import { deferred, flush } from '../support/async.js';
import { Anything, cachedWorkflow, captureLog, pass, useFakeClock } from './support/harness.js';
import { slowStore } from './support/slow-store.js';

useFakeClock();
captureLog();

const STORE_TIMEOUT = 100;
const WEIGHTS = {
  ...{ price: 6, page: 6, answer: 6, refuse: 1, land: 6, slow: 1, wait: 2 },
  ...{ tag: 3, clear: 1, invalidate: 1, set: 1 },
};
const names = Object.entries(WEIGHTS).flatMap(([name, weight]) => Array(weight).fill(name));
const action = fc.tuple(fc.constantFrom(...names), fc.nat(1), fc.nat(1), fc.nat(7));
const scripts = fc.noBias(fc.array(action, { minLength: 50, maxLength: 50 }));

const tenant = new AsyncLocalStorage<number>();
const context = { capture: () => tenant.getStore(), restore: (id, run) => tenant.run(id, run) };

/** Two tenants, two prices, and a page for each price. A row's version rises with every change. */
class World {
  versions = [0, 0];
  /** By product: the version of the last tag that has resolved. By tenant too: of any change. */
  byTag = [0, 0];
  byAny = [0, 1].map(() => [0, 0]);
  queries = [];
  open = new Set();
  faults = [];
  store = slowStore();
  prices;
  pages;
  cache;

  constructor(readonly mode) {
    const options = (where) => ({
      ttl: 1_000,
      storeTimeout: STORE_TIMEOUT,
      store: where === 'store' ? this.store.cache : undefined,
    });
    const query = (input) => {
      const rows = [input].flat().map((product) => this.rowOf(tenant.getStore(), product));
      const { promise, resolve, reject } = deferred();
      this.queries.push({ answer: resolve, refuse: () => reject(rows) });
      return promise.then(() => this.outputOf(rows));
    };
    const { batch } = mode;
    this.prices = cachedWorkflow(
      { ...options(mode.prices), batch, tags: (product) => [`product ${product}`] },
      query,
      batch
        ? { name: 'prices', context, input: listOf(Number), output: mapOf(Number, Anything) }
        : { name: 'prices', context, input: Number },
    ).runner;
    const signature = { name: 'pages', context, input: Number };
    this.pages = cachedWorkflow(options(mode.pages), (id) => this.read(id), signature).runner;
    this.cache = new WorkflowCache([this.prices, this.pages]);
  }

  rowOf = (owner, product) => ({ owner, product, version: this.versions[product] });
  inputOf = (product) => (this.mode.batch ? [product] : product);
  outputOf = (rows) => (this.mode.batch ? new Map(rows.map((row) => [row.product, row])) : rows[0]);

  /** A failure shows the rows that its run saw, and must be as recent as a result. */
  read(product) {
    return this.prices.run(this.inputOf(product)).then(
      (output) => (this.mode.batch ? output.get(product) : output),
      (rows) => rows.find((row) => row.product === product),
    );
  }

  check(reading, owner, product, least) {
    return reading.then((row) => {
      if (row.owner === owner && row.product === product && row.version >= least) return;
      this.faults.push({ row, owner, product, least });
    });
  }

  change(owners, product, call, isTag = false) {
    const version = ++this.versions[product];
    const raise = (least) => (least[product] = Math.max(least[product], version));
    return call().then(
      () =>
        [...owners.map((owner) => this.byAny[owner]), ...(isTag ? [this.byTag] : [])].map(raise),
      ({ code }) => code === 'STORE_FAILED' || this.faults.push(code),
    );
  }

  start(name, owner, product, pick) {
    const { cache, prices, store, queries } = this;
    const input = this.inputOf(product);
    switch (name) {
      case 'price':
        return this.check(this.read(product), owner, product, this.byAny[owner][product]);
      case 'page':
        return this.check(this.pages.run(product), owner, product, this.byTag[product]);
      case 'tag':
        return this.change([0, 1], product, () => cache.invalidateTags(`product ${product}`), true);
      case 'clear':
        return this.change([0, 1], product, () => cache.clear(prices));
      case 'invalidate':
        return this.change([owner], product, () => prices.invalidate(input));
      case 'set':
        return this.change([owner], product, () =>
          cache.set(prices, input, this.outputOf([this.rowOf(owner, product)])),
        );
      case 'answer':
      case 'refuse':
        return queries.splice(pick % queries.length, 1)[0]?.[name]();
      case 'land':
        return store.held[pick % store.held.length]?.land();
      case 'slow':
        store.holds = (operation) =>
          Boolean(pick & (/get/.test(operation) ? 1 : /set/.test(operation) ? 2 : 4));
    }
  }

  async act([name, owner, product, pick]) {
    if (name === 'wait') return pass(pick < 5 ? STORE_TIMEOUT : 500);
    const call = Promise.resolve(tenant.run(owner, () => this.start(name, owner, product, pick)));
    this.open.add(call);
    void call.catch((error) => this.faults.push(error)).then(() => this.open.delete(call));
    await flush();
  }
}

test.each([
  { prices: 'memory', pages: 'memory' },
  { prices: 'store', pages: 'store' },
  { prices: 'store', pages: 'memory', batch: true },
  { prices: 'memory', pages: 'store', batch: { window: 0 } },
])("no caller gets another tenant's row, or one older than a change: %j", async (mode) => {
  let changes = 0;
  const property = fc.asyncProperty(scripts, async (script) => {
    const world = new World(mode);
    for (const one of script) await world.act(one);
    for (let round = 0; round < 50 && world.open.size > 0; round++) {
      for (const { answer } of world.queries.splice(0)) answer();
      await pass(STORE_TIMEOUT);
    }
    changes += world.byTag[0];
    expect([world.faults, world.open.size]).toEqual([[], 0]);
  });
  await fc.assert(property, {
    seed: 43,
    numRuns: 100,
    endOnFailure: true,
  });
  expect(changes).toBeGreaterThan(100);
});
