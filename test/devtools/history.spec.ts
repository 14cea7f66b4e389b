import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, it, jest } from '@jest/globals';
import { listOf, mapOf } from 'nestjs-typed-workflow';
import { deferred, flush, watch } from '../support/async.js';
import { controlledClock } from './clock.js';
import { chain, component, type } from './graphs.js';
import { serveWorkflow } from './serve.js';

const { pass } = controlledClock();

setFlagsFromString('--expose-gc');
const collectGarbage: () => void = runInNewContext('gc');

/** A workflow whose one step calls its input. */
async function serveCaller(options = {}) {
  const steps = component('S', { call: { takes: ['Work'], run: (work) => work(), ...options } });
  const served = await serveWorkflow([steps], { input: type('Work') });
  const started: number[] = [];
  served.runner.events$.subscribe(
    (event) => event.type === 'run:start' && started.push(event.runId),
  );
  const run = (work: () => unknown) => served.runner.run(work).catch(() => {});
  return { ...served, started, run };
}

it('keeps the latest 50 runs and 10 failures, and counts them all', async () => {
  const { run, started, runIds, openRun, get } = await serveCaller();
  for (let i = 0; i < 15; i++) await run(() => Promise.reject(new Error('No')));
  for (let i = 0; i < 85; i++) await run(() => pass(20));

  expect(await runIds()).toEqual([...started.slice(5, 15), ...started.slice(-50)].reverse());
  expect((await get('/workflows')).text).toContain('Runs 100 15 failed Mean time 17 ms');
  expect((await openRun(started[5])).status).toBe(200);
  const evicted = await openRun(started[4]);
  expect(evicted.status).toBe(404);
  expect(evicted.text).toContain(`Run #${started[4]} is not here.`);
});

it('keeps a slow run while many quick ones pass it', async () => {
  const { run, started, openRun } = await serveCaller();
  const gate = deferred();
  const slowRun = run(() => gate.promise);
  for (let i = 0; i < 300; i++) await run(() => pass(1));
  gate.resolve();
  await slowRun;

  expect((await openRun(started[0])).text).toContain('Succeeded in 300 ms');
});

it('follows at most 100 runs that never end, and lets them go after a minute', async () => {
  const { run, started, runIds } = await serveCaller();
  for (let i = 0; i < 300; i++) watch(run(() => new Promise(() => {})));
  expect(await runIds()).toEqual(started.slice(0, 100).reverse());

  pass(60_000);
  await run(() => {});
  expect(await runIds()).toEqual([started[300], ...started.slice(1, 100).reverse()]);
});

it('keeps fewer runs of a very large workflow', async () => {
  const { runner, runIds } = await serveWorkflow([chain(5000)]);
  for (let i = 0; i < 8; i++) await runner.run();
  expect(await runIds()).toHaveLength(5);
});

it('holds on to no error, nor to the rest of a long message', async () => {
  const { run, openRun } = await serveCaller({ retry: { attempts: 2, delay: 0 } });
  const errors: WeakRef<Error>[] = [];
  const heap = async () => (await flush(), collectGarbage(), process.memoryUsage().heapUsed);
  const before = await heap();
  for (let i = 0; i < 40; i++) {
    await run(() => {
      const error = new Error(Buffer.alloc(500_000, `${i} `).toString());
      errors.push(new WeakRef(error));
      throw error;
    });
  }

  // The 80 messages come to 40 MB.
  expect((await heap()) - before).toBeLessThan(10e6);
  expect(errors.filter((error) => error.deref())).toEqual([]);
  expect((await openRun()).rows.call).toContain('Error: 39 39 39');
});

it("shows the cache's hit rate, and what each run was for", async () => {
  const steps = component('S', { load: { takes: ['Id'], gives: 'Page' } });
  const { runner, get, openRun } = await serveWorkflow([steps], {
    input: type('Id'),
    output: type('Page'),
    cache: { ttl: 600_000 },
  });
  expect((await get('/workflows')).text).toContain('Cache hit rate – 0 fresh');
  for (const id of [1, 1, 2, 1, 2, 2, 1, 1]) await runner.run(id);

  const { text } = await openRun();
  expect(text).toContain('cached 10 min in memory refreshed after 5 min');
  expect(text).toContain('Cache hit rate 75% 6 fresh · 0 stale · 2 missed');
  expect(text).toContain('Runs 2 0 failed');
  expect(text).toContain('Cache miss at');
});

it('counts the keys of a batch, not its calls', async () => {
  const [input, output] = [listOf(Number), mapOf(Number, String)];
  const run = (ids) => new Map(ids.map((id) => [id, `${id}`]));
  const steps = component('S', { load: { params: [input], returns: output, run } });
  const cache = { ttl: 600_000, batch: true };
  const { runner, get } = await serveWorkflow([steps], { input, output, cache });
  await runner.run([1, 2, 3]);
  await runner.run([1, 2, 4]);

  expect((await get('/workflows')).text).toContain('33% 2 fresh · 0 stale · 4 missed');
});

it('counts a stale read as a hit, and shows a refresh that failed', async () => {
  let loads = 0;
  const run = () => (loads++ === 0 ? 1 : Promise.reject(new Error('Down')));
  const steps = component('S', { load: { takes: ['Id'], gives: 'Page', run } });
  const { runner, openRun } = await serveWorkflow([steps], {
    input: type('Id'),
    output: type('Page'),
    cache: { ttl: 600_000 },
  });
  await runner.run(1);
  pass(400_000);
  jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 400_000);
  await runner.run(1);
  await flush();

  const { text } = await openRun();
  expect(text).toContain('50% 0 fresh · 1 stale · 1 missed · 1 refresh · 1 error');
  expect(text).toMatch(/Background refresh at .* Error: Down/);
});
