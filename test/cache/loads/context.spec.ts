import { AsyncLocalStorage } from 'node:async_hooks';
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { describe, expect, jest, test } from '@jest/globals';
import { WorkflowCache } from 'nestjs-typed-workflow';
import { deferred, flush, watch } from '../../support/async.js';
import {
  BATCH,
  cachedWorkflow,
  captureLog,
  Id,
  pass,
  STORES,
  useFakeClock,
} from '../support/harness.js';

useFakeClock();
const log = captureLog();
const tenant = new AsyncLocalStorage<unknown>();

function outputOf(name, ...args) {
  const script = fileURLToPath(new URL(`../support/${name}`, import.meta.url));
  const { stdout, stderr } = spawnSync(process.execPath, [script, ...args], { encoding: 'utf8' });
  return { printed: JSON.parse(stdout), stderr };
}

describe('the async context', () => {
  test("of a load and of a refresh is nobody's, and each caller keeps its own", async () => {
    const seen = [];
    const { runner } = cachedWorkflow({ ttl: 1_000 }, async () => {
      seen.push(tenant.getStore());
      await null;
      return seen.push(tenant.getStore());
    });
    const callAs = (name) =>
      tenant.run(name, () => runner.run(new Id(1)).then(() => tenant.getStore()));

    expect(await Promise.all([callAs('ann'), callAs('bob')])).toEqual(['ann', 'bob']);
    await pass(500);
    await callAs('cy');
    await flush();
    expect(seen).toEqual([undefined, undefined, undefined, undefined]);
  });

  // If this fails on a new Node, look for its symbol in lib/support/clean-context.ts.
  test("of a load is nobody's even if the library was first imported inside a request", () => {
    expect(outputOf('lazy-import-process.js')).toEqual({
      printed: ['nobody', 'second tenant'],
      stderr: '',
    });
  });

  test('that cannot be emptied is warned of once', () => {
    const { printed, stderr } = outputOf('lazy-import-process.js', 'hidden');
    expect(printed[0]).toBe('first tenant');
    expect(stderr.match(/cannot empty an async context/g)).toHaveLength(1);
  });

  test('is followed after a failure or an abort only while a step is running', () => {
    expect(outputOf('late-steps-process.js').printed).toEqual({
      afterFailure: false,
      whileAbortedStepRuns: true,
      afterItsEnd: false,
    });
  });

  test('that one load enters does not reach the next', async () => {
    const { runner } = cachedWorkflow({ ttl: 1_000 }, () => {
      const found = tenant.getStore() ?? 'clean';
      tenant.enterWith('left behind');
      return found;
    });
    expect([await runner.run(new Id(1)), await runner.run(new Id(2))]).toEqual(['clean', 'clean']);
  });
});

describe.each(STORES)('`context`, with %s', (_, makeStore) => {
  const context = {
    capture: () => tenant.getStore(),
    restore: (value, run) => tenant.run(value, run),
  };

  function workflow({ cache = {}, ...settings } = {} as never) {
    const runs = [];
    const row = () => `${JSON.stringify(tenant.getStore())}/${runs.length}`;
    const load = async (input) => {
      runs.push(input);
      await null;
      return Array.isArray(input) ? new Map(input.map((id) => [id, row()])) : row();
    };
    const options = { ttl: 1_000, store: makeStore(), ...cache };
    const { runner } = cachedWorkflow(options, load, { context, ...settings });
    const readAs = (who, input = new Id(1), given?) =>
      tenant.run(who, () => runner.run(input, given));
    return { runner, runs, readAs };
  }

  test('surrounds loads and refreshes, and no two contexts share a run or an entry', async () => {
    const { readAs } = workflow();
    const readAll = () => Promise.all([1, '1', undefined, 1].map((who) => readAs(who)));
    const tenantsIn = (rows) => rows.map((row) => row.split('/')[0]);
    const first = await readAll();
    expect(tenantsIn(first)).toEqual(['1', '"1"', 'undefined', '1']);
    expect(await readAll()).toEqual(first);

    await pass(500);
    await readAs('1');
    await flush();
    expect(await readAs('1')).toBe('"1"/4');
  });

  test('is part of a custom key too', async () => {
    const { readAs } = workflow({ cache: { key: () => 'same' } });
    expect([await readAs('a'), await readAs('b')]).toEqual(['"a"/1', '"b"/2']);
  });

  test('chooses the entry of invalidate, peek and set', async () => {
    const { runner, readAs } = workflow();
    const cache = new WorkflowCache([runner]);
    await readAs('a');
    await readAs('b');
    await tenant.run('a', () => runner.invalidate(new Id(1)));
    await tenant.run('c', () => cache.set(runner, new Id(1), 'set'));

    const peekAs = (who) => tenant.run(who, () => cache.peek(runner, new Id(1)));
    const found = await Promise.all(['a', 'b', 'c'].map(peekAs));
    expect(found.map(({ value }) => value)).toEqual([undefined, '"b"/2', 'set']);
  });

  test.each([
    ['invalidate', (runner) => runner.invalidate(new Id(1))],
    ['invalidateTags', (runner) => new WorkflowCache([runner]).invalidateTags('all')],
  ])('says once that %s belongs after the commit, and still does it', async (_, change) => {
    let isInTransaction = false;
    const { runner, runs, readAs } = workflow({
      cache: { tags: () => ['all'] },
      context: { ...context, bypassCache: () => isInTransaction },
    });
    await tenant.run('ann', () => change(runner));
    await readAs('ann');
    expect(log).toEqual([]);

    isInTransaction = true;
    await tenant.run('ann', () => Promise.all([change(runner), change(runner)]));
    isInTransaction = false;
    await readAs('ann');
    expect(log).toEqual([expect.stringContaining('invalidate after the commit')]);
    expect(runs).toHaveLength(2);
  });

  test('keeps the batches of two tenants apart', async () => {
    const { readAs, runs } = workflow({ cache: { batch: {} }, ...BATCH });
    const maps = await Promise.all(['a', 'b', 'a'].map((who, id) => readAs(who, [new Id(id)])));

    expect(maps.map((map) => [...map.values()][0][1])).toEqual(['a', 'b', 'a']);
    expect(runs.map((ids) => ids.length)).toEqual([2, 1]);
  });

  test('is restored as it was captured, whatever becomes of the object', async () => {
    const { readAs } = workflow();
    const session = { user: { tenant: 'a' } };
    const call = readAs(session);
    session.user.tenant = 'b';

    expect(await call).toBe('{"user":{"tenant":"a"}}/1');
    expect(await readAs({ user: { tenant: 'a' } })).toBe(await call);
  });

  test('surrounds `tags`', async () => {
    const { runner, readAs } = workflow({ cache: { tags: () => [`tenant:${tenant.getStore()}`] } });
    await readAs('a');
    await readAs('b');
    await new WorkflowCache([runner]).invalidateTags('tenant:a');
    expect([await readAs('a'), await readAs('b')]).toEqual(['"a"/3', '"b"/2']);
  });

  test('that has no key fails that call only', async () => {
    const { readAs } = workflow();
    await expect(readAs({ onEnd() {} })).rejects.toMatchObject({
      code: 'UNKEYABLE_INPUT',
      message: expect.stringContaining('context.capture().onEnd is a function'),
    });
    expect(await readAs('a')).toBe('"a"/1');
  });

  test('that cannot be restored fails a load, and leaves the old value in a refresh', async () => {
    const restore = jest.fn(context.restore).mockImplementationOnce(async () => 'no run');
    const { readAs } = workflow({ context: { ...context, restore } });
    await expect(readAs('a')).rejects.toMatchObject({ code: 'CONTEXT_FAILED' });
    await readAs('a');

    restore.mockRejectedValueOnce(new Error('no connection'));
    await pass(500);
    await readAs('a');
    await flush();
    expect(await readAs('a')).toBe('"a"/1');
    expect(log).toEqual([expect.stringMatching(/context.restore.*no connection/)]);
  });

  test('that is restored after the last caller has left starts no step', async () => {
    const connection = deferred();
    const restore = (_, run) => connection.promise.then(run);
    const { readAs, runs } = workflow({ context: { restore } });
    const controller = new AbortController();
    const call = watch(readAs('a', new Id(1), controller));
    await flush();
    controller.abort('gone');
    connection.resolve();
    await flush();
    expect([call.error, runs]).toEqual(['gone', []]);
  });

  test.each([
    ["cache: 'bypass'", { cache: 'bypass', request: {} }, undefined],
    ['bypassCache', { request: {} }, () => tenant.getStore() === 'transaction'],
  ])(
    "%s runs in the caller's context, and neither reads nor stores",
    async (_, options, bypassCache) => {
      const calls = { capture: jest.fn(() => 'a'), restore: jest.fn(context.restore) };
      const { readAs } = workflow({ context: { ...calls, bypassCache } });
      await readAs('a');

      expect(await readAs('transaction', new Id(1), options)).toBe('"transaction"/2');
      expect(Object.values(calls).map(({ mock }) => mock.calls.length)).toEqual([1, 1]);
      expect(await readAs('a')).toBe('"a"/1');
    },
  );
});
