import { deepStrictEqual, notStrictEqual, ok, strictEqual } from 'node:assert';
import { createClient } from '@keyv/redis';
import { startRedis } from '../queue/redis.js';
import { ON_REDIS, Page, Row, WITH_MEMORY } from '../redis/contestants.js';
import { inRounds, isolated } from '../support/isolate.js';
import { printTable, times } from '../support/table.js';

const CALLS_IN_FLIGHT = 32;
const CONTESTANTS = { ...ON_REDIS, ...WITH_MEMORY };
/** Each caller asks for keys of its own, so that no cache can answer two calls with one read. */
const HITS = [{ rows: 3 }, { rows: 150 }, { rows: 1_500 }, { rows: 3, keys: 100 }];
/** All callers ask for the same key, or each call for a new one. */
const OTHER_PATHS = [
  { rows: 150, path: 'hot key' },
  { rows: 3, path: 'miss' },
];
const ON_OTHER_PATHS = ['ours', 'ours, lease', 'cache-manager', 'bentocache'];

const asJson = (value) => JSON.parse(JSON.stringify(value));

function nameOf({ rows, keys, path }) {
  const bytes = JSON.stringify(new Page(0, rows)).length;
  const size = bytes < 1_000 ? `${bytes} B` : `${Math.round(bytes / 1_000)} kB`;
  if (path) return `${path}, ${size}`;
  return keys ? `${keys} × ${size}` : size;
}

/** Microseconds a call. */
async function time(contestant, redis, { rows, keys, path }, ms) {
  let loads = 0;
  const load = (id) => (loads++, new Page(id, rows));
  const get = await CONTESTANTS[contestant](redis, load, keys !== undefined);
  // Ids of their own for each case, too.
  const inputs = Array.from({ length: CALLS_IN_FLIGHT }, (_, caller) => {
    const first = (rows + (keys ?? 0)) * 10_000 + (path === 'hot key' ? 0 : caller * 100);
    return keys ? Array.from({ length: keys }, (_, index) => first + index) : first;
  });
  let newIds = 0;
  const call = path === 'miss' ? () => get(-++newIds) : get;
  async function callFor(duration) {
    const start = performance.now();
    let calls = 0;
    const callAgainAndAgain = async (input) => {
      do await call(input);
      while (++calls % 8 > 0 ? !isOver : !(isOver = performance.now() - start >= duration));
    };
    let isOver = false;
    await Promise.all(inputs.map(callAgainAndAgain));
    return ((performance.now() - start) * 1_000) / calls;
  }

  for (const input of inputs) await get(input);
  await get.afterWarmUp?.();
  await callFor(path ? ms : ms / 2);
  const µs = await callFor(ms);

  // After misses, this is the last of them, which must have been stored.
  const input = path === 'miss' ? -newIds : inputs[0];
  const [result, another] = await Promise.all([get(input), get(input)]);
  const pages = keys ? [...result.values()] : [result];
  deepStrictEqual(asJson(pages), asJson([input].flat().map((id) => new Page(id, rows))));
  if (contestant.startsWith('ours')) {
    ok(pages[0] instanceof Page && pages[0].rows[0] instanceof Row);
    if (path) notStrictEqual(result.rows[0], another.rows[0]);
  }
  strictEqual(loads, new Set(inputs.flat()).size + newIds);
  return µs;
}

/** `pairs`: contestants and their cases. */
export async function timeAll(pairs, { host, port }, ms) {
  const redis = { connection: { host, port }, url: `redis://${host}:${port}` };
  const admin = await createClient({ url: redis.url }).connect();
  const µs = [];
  for (const [contestant, work] of pairs) {
    await admin.flushAll();
    µs.push(await time(contestant, redis, work, ms));
  }
  return µs;
}

/** Gives a function that makes a table's row from each case's times, by contestant. */
async function measure(names, cases, server, quick) {
  const inProcess = (pairs, ms) =>
    isolated(import.meta.url, 'timeAll', pairs, server.connection, ms);
  const columns = [];
  for (const work of cases) {
    if (quick) {
      const pairs = names.map((name) => [name, work]);
      const µs = await inProcess(pairs, 10);
      columns.push(Object.fromEntries(names.map((name, i) => [name, µs[i]])));
    } else {
      columns.push(
        await inRounds(5, names, async (name) => (await inProcess([[name, work]], 500))[0]),
      );
    }
  }
  return (cache, cell) => ({
    cache,
    ...Object.fromEntries(columns.map((µs, index) => [nameOf(cases[index]), cell(µs)])),
  });
}

async function reportHits(server, quick) {
  const names = Object.keys(CONTESTANTS);
  const row = await measure(names, quick ? HITS.slice(0, 1) : HITS, server, quick);
  const bestPeer = (µs) => Math.min(µs['cache-manager'], µs.bentocache);
  printTable(`A hit with Redis: µs a call, with ${CALLS_IN_FLIGHT} in flight`, [
    ...names.map((name) => row(name, (µs) => µs[name])),
    row('ours / best peer', (µs) => times(µs.ours / bestPeer(µs))),
    row('with lease / best peer', (µs) => times(µs['ours, lease'] / bestPeer(µs))),
    row('bentocache, memory / near', (µs) => times(µs['bentocache, memory'] / µs['ours, near'])),
    row('the same, with tags', (µs) =>
      times(µs['bentocache, memory, tags'] / µs['ours, near, tags']),
    ),
  ]);
}

async function reportOtherPaths(server, quick) {
  const row = await measure(ON_OTHER_PATHS, OTHER_PATHS, server, quick);
  printTable(`A hot key and a miss with Redis: µs a call, with ${CALLS_IN_FLIGHT} in flight`, [
    ...ON_OTHER_PATHS.map((name) => row(name, (µs) => µs[name])),
    row('ours / cache-manager', (µs) => times(µs.ours / µs['cache-manager'])),
    row('with lease / bentocache', (µs) => times(µs['ours, lease'] / µs.bentocache)),
  ]);
}

export async function report({ quick }) {
  const server = await startRedis();
  try {
    await reportHits(server, quick);
    await reportOtherPaths(server, quick);
  } finally {
    server.stop();
  }
}
