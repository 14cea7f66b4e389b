import { setTimeout } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, test } from '@jest/globals';
import { Redis } from 'ioredis';
import { deferred, until } from '../support/async.js';
import { RedisServer } from '../support/redis-server.js';
import { errorOf } from './support/harness.js';
import { forkWorker, QUICK_RECOVERY } from './support/processes.js';
import { orderOf, receiptOf, shopOn } from './support/shop.js';

let server: RedisServer;
beforeEach(async () => void (server = await RedisServer.reserve()));
afterEach(() => server.kill());

const shopWith = (options = {}) =>
  shopOn({ connection: { url: server.url } }, { redisTimeout: 1_000, ...options });
const warningsIn = (logs) => logs.filter(({ level }) => level !== 'log');
const outages = { down: () => server.kill(), frozen: async () => server.freeze() };

async function command(...[name, ...args]: string[]) {
  const client = new Redis(server.url);
  return client.call(name!, ...args).finally(() => client.disconnect());
}

test('an app starts without Redis, refuses calls, logs once, and works when Redis comes', async () => {
  const { queue, logs } = await shopWith({ worker: {} }).start();

  const error = await errorOf(queue.enqueue(orderOf('a'), { id: 'early' }));

  expect(error.code).toBe('QUEUE_UNAVAILABLE');
  expect(error.message).toContain('it did not answer in 1000 ms (connect ECONNREFUSED');
  expect(error.cause.code).toBe('ECONNREFUSED');
  await server.start();
  await until(() => queue.enqueue(orderOf('b'), { id: 'later' }).catch(() => false));
  expect(await queue.result('later')).toEqual(receiptOf('b'));
  expect(await queue.status('early')).toBeUndefined();
  expect(warningsIn(logs)).toEqual([
    { level: 'warn', message: expect.stringContaining('ECONNREFUSED') },
  ]);
});

describe.each(['down', 'frozen'] as const)('with Redis %s', (outage) => {
  test('every call rejects at its deadline', async () => {
    await server.start();
    const { queue, logs } = await shopWith().start();
    const id = await queue.enqueue(orderOf('a'));

    await outages[outage]();

    const calls = [
      queue.enqueue(orderOf('b')),
      queue.status(id),
      queue.result(id),
      queue.cancel(id),
    ];
    const errors = await Promise.all(calls.map(errorOf));
    expect(errors.map(({ code }) => code)).toEqual(Array(4).fill('QUEUE_UNAVAILABLE'));
    expect(warningsIn(logs)).toHaveLength(1);
  });

  test('from the start, a closed app lets its process end', async () => {
    await server.start();
    await outages[outage]();
    const child = await forkWorker(shopWith({ worker: {} }).options);

    expect(await child.close()).toBe(0);
    expect(child.lines().length).toBeLessThanOrEqual(1);
  });

  test.each([
    ['at once', 0],
    // The worker's watchdog fires after 2 s here, and that of the events after 11 s.
    ["after BullMQ's watchdogs have begun to reconnect", outage === 'down' ? 12_000 : 2_500],
  ])('an app that is working and waiting closes %s, and its process ends', async (_, ms) => {
    await server.start();
    const shop = shopWith({ checkpoints: true });
    const { app, queue } = await shop.start();
    const child = await forkWorker({ ...shop.options, worker: { concurrency: 2, drainDelay: 1 } });
    const paid = deferred();
    child.script.on.pay = () => paid.promise;
    child.waitFor(await queue.enqueue(orderOf('a')));
    await until(async () => `${await command('CLIENT', 'LIST')}`.includes('cmd=xread'));
    await until(() => child.script.calls.includes('pay'));
    await app.close();

    await outages[outage]();
    paid.resolve();
    await setTimeout(ms);

    expect(await child.close()).toBe(0);
    expect(child.script.calls).toEqual(['hold a', 'pay']);
    expect(child.lines()).toEqual([
      expect.stringContaining('has trouble with Redis'),
      'result(): CLOSED',
    ]);
  });
});

test('an enqueue that timed out may land, and trying again with its id runs the job once', async () => {
  await server.start();
  const { queue, script } = await shopWith({ worker: {} }).start();
  await queue.status('warm');
  server.freeze();
  await errorOf(queue.enqueue(orderOf('a'), { id: 'key' }));
  server.thaw();
  expect(await queue.status('key')).toBeDefined();

  await queue.enqueue(orderOf('a'), { id: 'key' });

  expect(await queue.result('key')).toEqual(receiptOf('a'));
  expect(script.calls).toEqual(['hold a', 'pay', 'receipt']);
});

test('a job and a wait for it outlast a freeze, and broken connections', async () => {
  await server.start();
  const { queue, script } = await shopWith({ worker: {}, checkpoints: true }).start();
  const paid = deferred();
  script.on.pay = () => paid.promise;
  script.on.receipt = async () => void (await command('CLIENT', 'KILL', 'TYPE', 'normal'));
  const id = await queue.enqueue(orderOf('a'));
  const wait = queue.result(id);
  await until(async () => (await queue.status(id)) && script.calls.includes('pay'));

  server.freeze();
  paid.resolve();
  await errorOf(queue.status(id));
  expect(script.calls).toEqual(['hold a', 'pay']);
  server.thaw();

  expect(await wait).toEqual(receiptOf('a'));
  expect(script.calls).toEqual(['hold a', 'pay', 'receipt']);
});

test('a job goes on when Redis refuses a report of its progress', async () => {
  await server.start();
  const { queue, script } = await shopWith().start({ worker: {} });
  script.on.pay = async () => {
    await command('CONFIG', 'SET', 'maxmemory', '1');
    await until(async () => `${await command('INFO', 'errorstats')}`.includes('errorstat_OOM'));
    await command('CONFIG', 'SET', 'maxmemory', '0');
  };

  const id = await queue.enqueue(orderOf('a'));

  await until(() => script.calls.includes('receipt'));
  expect(await queue.result(id)).toEqual(receiptOf('a'));
  expect(await queue.status(id)).toMatchObject({ attempts: 1 });
});

describe('a save that fails undoes nothing, and the job is recovered as after a crash', () => {
  test('when Redis refused it, the step runs again', async () => {
    await server.start();
    const { queue, script, logs } = await shopWith({ checkpoints: true }).start({
      worker: QUICK_RECOVERY,
    });
    script.once('pay', async () => void (await command('CONFIG', 'SET', 'maxmemory', '1')));
    const id = await queue.enqueue(orderOf('a'));
    await until(() => warningsIn(logs).length > 0);

    await command('CONFIG', 'SET', 'maxmemory', '0');

    expect(await queue.result(id)).toEqual(receiptOf('a'));
    expect(script.calls).toEqual(['hold a', 'pay', 'pay', 'receipt']);
    expect(warningsIn(logs)).toEqual([{ level: 'warn', message: expect.stringContaining('OOM') }]);
  });

  test('when it timed out but landed, the step does not run again', async () => {
    await server.start();
    const shop = shopWith({ checkpoints: true });
    const { queue } = await shop.start();
    const { script, app } = await shop.start({
      connection: { url: server.url, commandTimeout: 1_000 },
      worker: { ...QUICK_RECOVERY, lockDuration: 4_000, drainDelay: 0.2 },
    });
    const gaveUp = deferred();
    script.on.pay = (signal) => {
      signal.addEventListener('abort', () => gaveUp.resolve());
      server.freeze();
    };
    const id = await queue.enqueue(orderOf('a'));
    await gaveUp.promise;

    server.thaw();

    expect(await queue.result(id)).toEqual(receiptOf('a'));
    expect(await queue.status(id)).toMatchObject({ attempts: 2 });
    expect(script.calls).toEqual(['hold a', 'pay', 'receipt']);
    await app.close();
  });
});
