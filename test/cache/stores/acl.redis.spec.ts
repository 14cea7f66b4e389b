import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { createCluster, createKeyv } from '@keyv/redis';
import { until } from '../../support/async.js';
import { RedisCluster } from '../../support/redis-cluster.js';
import { RedisServer } from '../../support/redis-server.js';
import { captureLog } from '../support/harness.js';
import { useCaches } from './support/connections.js';
import { BY_ID, LEASE, shop } from './support/shop.js';

let server: RedisServer;
let cluster: RedisCluster;
beforeAll(async () => {
  [server, cluster] = await Promise.all([RedisServer.start(), RedisCluster.start(2)]);
});
afterAll(() => Promise.all([server.kill(), cluster.kill()]));
const cacheOf = useCaches();
const log = captureLog();
let users = 0;

/** The rules in a row of the table in docs/redis.md. */
function documentedFor(feature: string): string[] {
  const page = readFileSync(new URL('../../../docs/redis.md', import.meta.url), 'utf8');
  const row = page
    .split('\n')
    .find((line) => line.startsWith(`| ${feature}  `) || line.startsWith(`| ${feature} |`));
  return row.match(/\+[a-z\\|]+/g).map((rule) => rule.replace('\\', ''));
}

/** A new user, who may touch only the keys of a namespace with its own name. */
async function userOn(servers: RedisServer[], ...rules: string[]) {
  const username = `shop${++users}`;
  for (const one of servers) {
    await one.command('ACL', 'SETUSER', username, 'on', `~${username}:*`, ...rules);
  }
  return username;
}

/** Two replicas use all that these options and changes need, and Redis refuses none of it. */
async function expectToWork(connect, options, changes) {
  const source = { price: 1 };
  const [reader, writer] = [1, 2].map(() => shop(cacheOf(connect()), options, { source }));
  for (const change of changes) {
    await reader.get();
    if (options.near) await reader.untilNear();
    expect([await writer.get(), writer.runs]).toEqual([source.price, 0]);
    await change(writer, ++source.price);
    await until(async () => (await reader.get()) === source.price);
  }
  expect([log, reader.events.filter(({ type }) => type === 'cache:error')]).toEqual([[], []]);
}

const BY_KEY = [
  ({ runner }) => runner.invalidate(1),
  ({ runner, cache }, price) => cache.set(runner, 1, price),
];
const BY_LOG = [
  ({ cache }) => cache.invalidateTags('product 1'),
  ({ runner, cache }) => cache.clear(runner),
];

describe.each([
  ['every cache', {}, BY_KEY],
  ['`lease`', LEASE, BY_KEY],
  ['`invalidateTags` and `clear`', BY_ID, BY_LOG],
  ['`near`', { near: true }, BY_KEY],
])('the documented commands are enough for %s', (feature, options, changes) => {
  const rules = () => ['>secret', ...documentedFor('every cache'), ...documentedFor(feature)];

  test('on one server', async () => {
    const username = await userOn([server], ...rules());
    const connect = () =>
      createKeyv({ url: server.url, username, password: 'secret' }, { namespace: username });
    await expectToWork(connect, options, changes);
  });

  test('on a cluster', async () => {
    const username = await userOn(cluster.nodes, ...rules(), ...documentedFor('a Cluster'));
    const settings = {
      rootNodes: [{ url: cluster.url }],
      defaults: { username, password: 'secret' },
    };
    const connect = () => createKeyv(createCluster(settings), { namespace: username });
    await expectToWork(connect, options, changes);
  });
});

test('they are enough to renew a lease, and to trim and to mend the log', async () => {
  const features = ['every cache', '`lease`', '`invalidateTags` and `clear`'];
  const username = await userOn([server], 'nopass', ...features.flatMap(documentedFor));
  const keyv = createKeyv({ url: server.url, username }, { namespace: username });
  const one = shop(cacheOf(keyv), { lease: 1_500 });
  const slow = await one.startSlowRun();
  const [lease] = await server.command('KEYS', `${username}:*/lease`);
  await server.command('PEXPIRE', lease, 60_000);
  await until(async () => (await server.command('PTTL', lease)) <= 1_500);
  await slow.finish();

  const tagsOf = (round) => Array.from({ length: 2_000 }, (_, i) => `${round} ${i}`);
  for (let round = 0; round < 26; round++) await one.cache.invalidateTags(...tagsOf(round));
  await server.command('SET', `${username}::typed-workflow/invalidations`, 'damaged');
  await one.get();
  expect(log).toEqual([]);
});

const EVERYTHING = [{ ...LEASE, ...BY_ID, near: true }, [...BY_KEY, ...BY_LOG]] as const;
const CATEGORIES = ['+@read', '+@write', '+@scripting', '+@connection'];

test.each([
  ['in the URL', (username) => server.url.replace('//', `//${username}@`)],
  ['in the options', (username) => ({ url: server.url, username })],
])('everything works for a user of four categories and no password, %s', async (_, connection) => {
  const username = await userOn([server], 'nopass', ...CATEGORIES);
  const connect = () => createKeyv(connection(username), { namespace: username });
  await expectToWork(connect, ...EVERYTHING);
  const clients: string = await server.command('CLIENT', 'LIST');
  expect(clients.match(new RegExp(`flags=tB .* user=${username} `, 'g'))).toHaveLength(2);
});

test('a user who may not run scripts is told so, and still gets hits', async () => {
  const username = await userOn([server], 'nopass', ...documentedFor('every cache'));
  const one = shop(cacheOf(createKeyv({ url: server.url, username }, { namespace: username })));
  await one.get();
  for (const tag of ['a', 'b', 'c']) {
    await expect(one.cache.invalidateTags(tag)).rejects.toThrow(/NOPERM.*eval/);
  }
  expect([await one.get(), one.runs]).toEqual([1, 1]);
});

test('a lease that the user may not take is not given back again and again', async () => {
  const username = await userOn([server], 'nopass', ...documentedFor('every cache'));
  const keyv = createKeyv({ url: server.url, username }, { namespace: username });
  const one = shop(cacheOf(keyv), LEASE);
  await server.command('CONFIG', 'RESETSTAT');
  for (let i = 0; i < 20; i++) expect(await one.get()).toBe(1);
  const [, refused] = /cmdstat_eval:.*rejected_calls=(\d+)/.exec(
    await server.command('INFO', 'commandstats'),
  );
  expect(Number(refused)).toBeLessThanOrEqual(40);
  expect(log).toEqual([expect.stringContaining('NOPERM')]);
});
