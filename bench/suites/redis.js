import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import { createClient } from '@keyv/redis';
import { startRedis } from '../queue/redis.js';
import { ON_REDIS, Page, Row, WITH_MEMORY } from '../redis/contestants.js';
import { inRounds, isolated } from '../support/isolate.js';
import { printTable, times } from '../support/table.js';

/** Each asks for keys of its own, so that no cache can answer two calls with one read. */
const CALLS_IN_FLIGHT = 32;
const CONTESTANTS = { ...ON_REDIS, ...WITH_MEMORY };
const CASES = [{ rows: 3 }, { rows: 150 }, { rows: 1_500 }, { rows: 3, keys: 100 }];

const asJson = (value) => JSON.parse(JSON.stringify(value));

function nameOf({ rows, keys }) {
  const bytes = JSON.stringify(new Page(0, rows)).length;
  const size = bytes < 1_000 ? `${bytes} B` : `${Math.round(bytes / 1_000)} kB`;
  return keys ? `${keys} × ${size}` : size;
}

/** Microseconds a call. */
async function time(contestant, redis, { rows, keys }, ms) {
  let loads = 0;
  const load = (id) => (loads++, new Page(id, rows));
  const get = await CONTESTANTS[contestant](redis, load, keys !== undefined);
  // Ids of their own for each case, too.
  const inputs = Array.from({ length: CALLS_IN_FLIGHT }, (_, caller) => {
    const first = (rows + (keys ?? 0)) * 10_000 + caller * 100;
    return keys ? Array.from({ length: keys }, (_, index) => first + index) : first;
  });
  async function callFor(duration) {
    const start = performance.now();
    let calls = 0;
    const callAgainAndAgain = async (input) => {
      do await get(input);
      while (++calls % 8 > 0 ? !isOver : !(isOver = performance.now() - start >= duration));
    };
    let isOver = false;
    await Promise.all(inputs.map(callAgainAndAgain));
    return ((performance.now() - start) * 1_000) / calls;
  }

  for (const input of inputs) await get(input);
  await get.afterWarmUp?.();
  await callFor(ms / 2);
  const µs = await callFor(ms);

  const result = await get(inputs[0]);
  const pages = keys ? [...result.values()] : [result];
  deepStrictEqual(asJson(pages), asJson([inputs[0]].flat().map((id) => new Page(id, rows))));
  if (contestant.startsWith('ours'))
    ok(pages[0] instanceof Page && pages[0].rows[0] instanceof Row);
  strictEqual(loads, inputs.flat().length);
  return µs;
}

/** `pairs`: contestants and the indexes of their cases. */
export async function timeAll(pairs, { host, port }, ms) {
  const redis = { connection: { host, port }, url: `redis://${host}:${port}` };
  const admin = await createClient({ url: redis.url }).connect();
  const µs = [];
  for (const [contestant, index] of pairs) {
    await admin.flushAll();
    µs.push(await time(contestant, redis, CASES[index], ms));
  }
  return µs;
}

export async function report({ quick }) {
  const names = Object.keys(CONTESTANTS);
  const server = await startRedis();
  const inProcess = (pairs, ms) =>
    isolated(import.meta.url, 'timeAll', pairs, server.connection, ms);
  const columns = [];
  try {
    for (const index of quick ? [0] : CASES.keys()) {
      if (quick) {
        const µs = await inProcess(
          names.map((name) => [name, index]),
          10,
        );
        columns.push(Object.fromEntries(names.map((name, i) => [name, µs[i]])));
      } else {
        columns.push(
          await inRounds(5, names, async (name) => (await inProcess([[name, index]], 500))[0]),
        );
      }
    }
  } finally {
    server.stop();
  }

  const row = (cache, cell) => ({
    cache,
    ...Object.fromEntries(columns.map((µs, index) => [nameOf(CASES[index]), cell(µs)])),
  });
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
