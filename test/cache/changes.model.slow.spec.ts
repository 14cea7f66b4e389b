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
const LEFT = 'left';
const WEIGHTS = {
  ...{ price: 6, together: 2, page: 6, abort: 2, answer: 10, refuse: 1 },
  ...{ land: 5, landBackwards: 2, slow: 2, refuseWrites: 1, wait: 2 },
  ...{ tag: 3, clear: 1, invalidate: 2, elsewhere: 2, set: 1, refresh: 3, prime: 3 },
};
const names = Object.entries(WEIGHTS).flatMap(([name, weight]) => Array(weight).fill(name));
// Faults show where actions meet on one entry.
const mostlyFirst = fc.constantFrom(0, 0, 0, 1);
const action = fc.tuple(fc.constantFrom(...names), mostlyFirst, mostlyFirst, fc.nat(7));
// One kind of change can hide the faults of another, so each script leaves some kinds out.
const leftOut = fc.subarray([
  'tag',
  'clear',
  'invalidate',
  'elsewhere',
  'set',
  'prime',
  'wait',
  'refuseWrites',
  'abort',
]);
const scripts = fc
  .noBias(fc.tuple(leftOut, fc.array(action, { minLength: 70, maxLength: 70 })))
  .map(([kinds, actions]) => actions.filter(([name]) => !kinds.includes(name)));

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
  controllers = [];
  store = slowStore();
  /** Whether a write of an older row may be on its way to the store. */
  isWriting = false;
  primed = 0;
  prices;
  /** The prices of another replica, whose calls to the same store are answered at once. */
  otherPrices;
  pages;
  /** Its loads read a row, and later put it into `prices` with set(). */
  primer;
  cache;

  constructor(readonly mode) {
    const { batch, copy } = mode;
    const options = (where) => ({
      ttl: 1_000,
      storeTimeout: STORE_TIMEOUT,
      copy,
      store: where === 'store' ? this.store.cache : undefined,
    });
    const query = (input) => {
      const rows = [input].flat().map((product) => this.rowOf(tenant.getStore(), product));
      const { promise, resolve, reject } = deferred();
      this.queries.push({ answer: resolve, refuse: () => reject(rows) });
      return promise.then(() => this.outputOf(rows));
    };
    const pricesIn = (where) =>
      cachedWorkflow(
        { ...where, batch, tags: (product) => [`product ${product}`] },
        query,
        batch
          ? { name: 'prices', context, input: listOf(Number), output: mapOf(Number, Anything) }
          : { name: 'prices', context, input: Number },
      ).runner;
    const prime = async (turn) => {
      const input = this.inputOf(turn % 2);
      await this.cache.set(this.prices, input, await query(input));
      return 'done';
    };
    const signature = (name) => ({ name, context, input: Number });
    this.prices = pricesIn(options(mode.prices));
    this.otherPrices = pricesIn({
      ...options(mode.prices),
      store: slowStore(this.store.data).cache,
    });
    this.pages = cachedWorkflow(
      options(mode.pages),
      (id) => this.read(id),
      signature('pages'),
    ).runner;
    this.primer = cachedWorkflow(options('memory'), prime, signature('primer')).runner;
    this.cache = new WorkflowCache([this.prices, this.pages, this.primer]);
  }

  rowOf = (owner, product) => ({ owner, product, version: this.versions[product] });
  inputOf = (product) => (this.mode.batch ? [product] : product);
  outputOf = (rows) => (this.mode.batch ? new Map(rows.map((row) => [row.product, row])) : rows[0]);

  abortable(options?) {
    const controller = new AbortController();
    this.controllers.push(controller);
    return { ...options, signal: controller.signal };
  }

  /** A failure shows the rows that its run saw, and must be as recent as a result. */
  read(product, options?) {
    return this.prices.run(this.inputOf(product), options).then(
      (output) => (this.mode.batch ? output.get(product) : output),
      (error) =>
        error === LEFT
          ? Promise.reject(error)
          : { ...error.find((row) => row.product === product) },
    );
  }

  check(reading, owner, product, least) {
    const checkRow = (row) => {
      const isRight = row.owner === owner && row.product === product && row.version >= least;
      if (!isRight) this.faults.push({ row: { ...row }, owner, product, least });
      if (this.mode.copy) row.version = -1;
    };
    return reading.then(checkRow, (error) => this.allow(error));
  }

  price(owner, product) {
    return this.check(
      this.read(product, this.abortable()),
      owner,
      product,
      this.byAny[owner][product],
    );
  }

  change(owners, product, call, isTag = false) {
    const version = ++this.versions[product];
    const raise = (least) => (least[product] = Math.max(least[product], version));
    return call().then(
      () =>
        [...owners.map((owner) => this.byAny[owner]), ...(isTag ? [this.byTag] : [])].map(raise),
      (error) => this.allow(error),
    );
  }

  allow(error) {
    const isExpected = error === LEFT || Array.isArray(error) || error.code === 'STORE_FAILED';
    if (!isExpected) this.faults.push(error);
  }

  start(name, owner, product, pick) {
    const { cache, prices, store, queries } = this;
    const input = this.inputOf(product);
    switch (name) {
      case 'price':
        return this.price(owner, product);
      case 'together':
        return Promise.all([product, 1 - product, product].map((one) => this.price(owner, one)));
      case 'page':
        return this.check(
          this.pages.run(product, this.abortable()),
          owner,
          product,
          this.byTag[product],
        );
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
      case 'refresh':
        return this.change([owner], product, () =>
          prices.run(input, this.abortable({ cache: 'refresh' })),
        );
      case 'prime':
        return this.primer
          .run(2 * this.primed++ + product, this.abortable())
          .catch((error) => this.allow(error));
      case 'elsewhere':
        // Without a lease, it makes no promise for a run of this replica that is in progress.
        if (this.mode.prices !== 'store' || queries.length > 0 || this.isWriting) return;
        return this.change([owner], product, () => this.otherPrices.invalidate(input));
      case 'abort':
        return this.controllers.at(-1 - (pick % 3))?.abort(LEFT);
      case 'refuseWrites':
        return void (store.fails = (operation) => pick < 3 && /set/.test(operation));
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
    if (name === 'landBackwards') {
      for (const call of this.store.held.toReversed()) await call.land();
      return;
    }
    const call = Promise.resolve(tenant.run(owner, () => this.start(name, owner, product, pick)));
    this.open.add(call);
    void call.catch((error) => this.faults.push(error)).then(() => this.open.delete(call));
    await flush();
    const mayWrite = this.isWriting || ['answer', 'refuse', 'set'].includes(name);
    this.isWriting = mayWrite && this.store.held.length > 0;
  }
}

test.each([
  { prices: 'memory', pages: 'memory' },
  { prices: 'memory', pages: 'memory', batch: true, copy: true },
  { prices: 'store', pages: 'store' },
  { prices: 'store', pages: 'memory', batch: true, copy: true },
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
    numRuns: 80,
    endOnFailure: true,
  });
  expect(changes).toBeGreaterThan(100);
});
