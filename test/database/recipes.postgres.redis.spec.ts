import {
  afterAll,
  afterEach,
  beforeAll,
  beforeEach,
  describe,
  expect,
  it,
  jest,
} from '@jest/globals';
import { Decimal } from 'decimal.js';
import pg from 'pg';
import { deferred, until, watch } from '../support/async.js';
import { PostgresServer } from '../support/postgres-server.js';
import { RedisServer } from '../support/redis-server.js';
import { POOL_SIZE, TABLES } from './support/app.js';
import { importPage, RECIPES, startPage } from './support/recipes.js';

let postgres: PostgresServer;
let redis: RedisServer;
let admin: pg.Pool;
let page;
let app: Awaited<ReturnType<typeof startPage>>;
/** A product that no cache has seen. It costs 1.1 in the north, and 2.2 in the south. */
let id = 0;

beforeAll(async () => {
  [postgres, redis] = await Promise.all([PostgresServer.start(), RedisServer.start()]);
  admin = new pg.Pool({ connectionString: postgres.url });
  await admin.query(TABLES);
  process.env.REDIS_URL = redis.url;
  page = await importPage();
}, 180_000);
beforeEach(async () => {
  await admin.query(`insert into products values ($1, 'north', 1.1), ($1, 'south', 2.2)`, [++id]);
});
afterEach(() => void jest.restoreAllMocks());
afterAll(async () => {
  await admin?.end();
  await Promise.all([postgres?.stop(), redis?.kill()]);
});

const to = (price: string) => ({ productId: id, price: new Decimal(price) });
const priceIn = async (tenant: string) =>
  String((await app.as(tenant, () => app.products.run(id))).price);
const recorded = async () =>
  (await admin.query('select tenant, price from price_changes where product_id = $1', [id])).rows;

/** Reads until an answer comes from Redis, and gives that one. */
function cachedIn(tenant: string) {
  const loads = jest.spyOn(app.db, 'product');
  return until(async () => {
    loads.mockClear();
    const product = await app.as(tenant, () => app.products.run(id));
    return loads.mock.calls.length === 0 && product;
  });
}

/** Fails one step of a change, while the other has not sent its INSERT yet. */
async function failBeforeInsert() {
  const [failed, released, inserted] = [deferred(), deferred(), deferred()];
  const record = app.db.record.bind(app.db);
  jest.spyOn(app.db, 'setPrice').mockImplementation(async () => {
    failed.resolve();
    throw new Error('declined');
  });
  jest
    .spyOn(app.db, 'record')
    .mockImplementation((change) =>
      released.promise.then(() => record(change)).finally(inserted.resolve),
    );
  const change = app.as('north', () => app.prices.change(to('5')));
  const seen = watch(change);
  await failed.promise;
  return { change, seen, insert: () => (released.resolve(), inserted.promise) };
}

/** Each transaction reads the cached workflow once the pool has no connection left. */
function readInTransactions(count: number) {
  const poolIsEmpty = deferred();
  let open = 0;
  const read = async () => {
    if (++open === POOL_SIZE) poolIsEmpty.resolve();
    await poolIsEmpty.promise;
    return String((await app.products.run(id)).price);
  };
  return Array.from({ length: count }, () => app.as('north', () => app.db.transaction(read)));
}

/** Lets another caller read and cache the product, between the change's writes and its commit. */
async function readBeforeCommit(change: () => Promise<unknown>) {
  const [written, committing] = [deferred(), deferred()];
  const transaction = app.db.transaction.bind(app.db);
  jest.spyOn(app.db, 'transaction').mockImplementation((work) =>
    transaction(async () => {
      await work();
      written.resolve();
      await committing.promise;
    }),
  );
  const changed = app.as('north', change);
  await Promise.race([written.promise, changed]);
  const { price } = await cachedIn('north').finally(committing.resolve);
  await changed;
  return String(price);
}

describe.each(Object.keys(RECIPES))('%s', (name) => {
  beforeAll(async () => {
    app = await startPage(page, page[name], await RECIPES[name](page, postgres.url));
  });
  afterAll(() => app.close());

  it('commits the writes of all steps, for one tenant', async () => {
    await app.as('north', () => app.prices.change(to('5.25')));

    expect(await recorded()).toEqual([{ tenant: 'north', price: '5.25' }]);
    expect([await priceIn('north'), await priceIn('south')]).toEqual(['5.25', '2.2']);
  });

  it('rolls all back when the database refuses one write', async () => {
    await expect(app.as('north', () => app.prices.change(to('-1')))).rejects.toThrow(/check/);

    expect(await recorded()).toEqual([]);
    expect(await priceIn('north')).toBe('1.1');
  });

  it("rolls back a sibling's INSERT that is sent after a step has failed", async () => {
    const { change, seen, insert } = await failBeforeInsert();
    // A round trip or two, in which a rollback would have come back.
    await recorded().then(recorded);
    const stateBeforeInsert = seen.state;
    await insert();

    await expect(change).rejects.toThrow('declined');
    expect(stateBeforeInsert).toBe('pending');
    expect(await recorded()).toEqual([]);
  });

  it('gives each tenant its own row, from a load and from the cache', async () => {
    expect(await Promise.all([priceIn('north'), priceIn('south')])).toEqual(['1.1', '2.2']);

    expect(await cachedIn('north')).toMatchObject({ id, tenant: 'north' });
    expect(await cachedIn('south')).toMatchObject({ id, tenant: 'south' });
  });

  it('runs each job in its own tenant, though they have one id', async () => {
    const run = async () => app.queue.result(await app.queue.enqueue(id, { id: `job-${id}` }));

    const products = await Promise.all(['north', 'south'].map((tenant) => app.as(tenant, run)));

    expect(products.map(({ price }) => price.toFixed(2))).toEqual(['1.10', '2.20']);
  });

  it('refuses a caller with no tenant', async () => {
    const refusal = { code: 'CONTEXT_FAILED', message: expect.stringContaining('no tenant') };

    await expect(app.as(undefined, () => app.products.run(id))).rejects.toMatchObject(refusal);
    await expect(app.as(undefined, () => app.queue.enqueue(id))).rejects.toMatchObject(refusal);
  });

  it(`serves twelve transactions on a pool of ${POOL_SIZE}`, async () => {
    expect(await Promise.all(readInTransactions(12))).toEqual(Array(12).fill('1.1'));
  });

  it('shows a transaction its own write, and caches none of it', async () => {
    await cachedIn('north');
    const abandoned = app.as('north', () =>
      app.db.transaction(async () => {
        await app.reprice.run(to('7'));
        throw new Error(`saw ${(await app.products.run(id)).price}`);
      }),
    );

    await expect(abandoned).rejects.toThrow('saw 7');
    expect(await priceIn('north')).toBe('1.1');
  });

  it('drops the old row that another caller cached just before the commit', async () => {
    expect(await readBeforeCommit(() => app.prices.change(to('9')))).toBe('1.1');

    expect(await priceIn('north')).toBe('9');
  });

  it('keeps a row with its Decimal in Redis, and a hit equals the miss', async () => {
    app.logs.length = 0;
    const miss = await app.as('north', () => app.products.run(id));

    const hit = await cachedIn('north');

    expect(hit).not.toBe(miss);
    expect(hit).toStrictEqual(miss);
    expect(hit.price.times(3).toString()).toBe('3.3');
    expect(app.logs).toEqual([]);
  });
});

// What the page says goes wrong. It also shows that the checks above can fail.
describe('the nestjs-cls recipe', () => {
  async function startWith(change: (settings) => void, options = {}) {
    class Changed extends page.ClsDatabase {
      changed = change(this.settings);
    }
    app = await startPage(page, Changed, await RECIPES.ClsDatabase(page, postgres.url, options));
  }
  afterEach(() => app.close());

  it('keeps a late INSERT without waitForSteps, and logs the setting', async () => {
    await startWith((settings) => delete settings.waitForSteps);
    const { change, insert } = await failBeforeInsert();

    await expect(change).rejects.toThrow('declined');
    await insert();

    expect(await recorded()).toEqual([{ tenant: 'north', price: '5' }]);
    expect(app.logs).toEqual([expect.stringMatching(/Reprice.record.*waitForSteps/s)]);
  });

  it('loses the tenant in a load without context', async () => {
    await startWith((settings) => delete settings.context);

    await expect(priceIn('north')).rejects.toThrow('There is no tenant.');
  });

  it('runs out of connections without bypassCache', async () => {
    await startWith((settings) => delete settings.context.bypassCache, { connectTimeoutMS: 1_000 });

    const outcomes = await Promise.allSettled(readInTransactions(POOL_SIZE));

    const timedOut = { reason: { message: 'timeout exceeded when trying to connect' } };
    expect(outcomes).toMatchObject(Array(POOL_SIZE).fill(timedOut));
  });

  it('serves the old row after an invalidate() inside the transaction', async () => {
    await startWith(() => {});

    await readBeforeCommit(() =>
      app.db.transaction(async () => {
        await app.reprice.run(to('9'));
        await app.products.invalidate(id);
      }),
    );

    expect(await priceIn('north')).toBe('1.1');
  });

  it('caches no row with a Decimal without its codec, and logs the path', async () => {
    await startWith((settings) => delete settings.codecs);
    const loads = jest.spyOn(app.db, 'product');

    expect([await priceIn('north'), await priceIn('north')]).toEqual(['1.1', '1.1']);

    expect(loads).toHaveBeenCalledTimes(2);
    expect(app.logs).toEqual([expect.stringMatching(/price.*codec/s)]);
  });
});
