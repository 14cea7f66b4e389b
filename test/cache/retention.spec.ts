import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from '@jest/globals';
import { StreamableFile } from '@nestjs/common';
import { WorkflowCache } from 'nestjs-typed-workflow';
import {
  BATCH,
  cachedWorkflow,
  captureLog,
  controlledWorkflow,
  Id,
  pass,
  STORES,
  useFakeClock,
} from './support/harness.js';

useFakeClock();
const log = captureLog();

describe.each(STORES)('with %s', (_, makeStore) => {
  const workflow = (options, signature?) =>
    controlledWorkflow({ ttl: 1_000, store: makeStore(), ...options }, signature);

  describe('ttlOf', () => {
    const ttlOf = (_, lifetime) => lifetime;

    test.each([
      [100, 100],
      [5_000, 1_000],
      [Infinity, 1_000],
    ])('of %p keeps a result for %p ms, and scales the refresh age', async (asked, kept) => {
      const { ask, warm, runs } = workflow({ ttlOf, refreshAfter: 800 });
      await warm(1, asked);
      await pass(kept * 0.8 - 1);
      await ask(1);
      expect(runs).toHaveLength(1);
      await pass(1);
      expect([(await ask(1)).value, runs.length]).toEqual([asked, 2]);
      await pass(kept * 0.2);
      expect((await ask(1)).state).toBe('pending');
    });

    test('of 0 serves those who wait, and stores nothing', async () => {
      const { ask, finish, runs } = workflow({ ttlOf });
      const calls = [await ask(1), await ask(1)];
      await finish(0, 0);
      await ask(1);
      expect([calls.map(({ value }) => value), runs.length, log]).toEqual([[0, 0], 2, []]);
    });

    test('of 0 for a refreshed result drops the old one', async () => {
      const { ask, warm } = workflow({ ttlOf });
      await warm(1, 1_000);
      await pass(500);
      await warm(1, 0);
      expect((await ask(1)).state).toBe('pending');
    });

    test('is asked for each item of a batch, absent ones too', async () => {
      const ttlOf = (_, row) => (row === undefined ? 10 : 1_000);
      const { ask, warm, runs } = workflow({ ttlOf, batch: true }, BATCH);
      await warm([1, 2], new Map([[new Id(1), 'one']]));
      await pass(10);
      await ask([1, 2]);
      expect(runs[1].input).toEqual([new Id(2)]);
    });
  });

  const broken = () => {
    throw new Error('typo');
  };
  test.each([
    ['ttlOf', broken, 'typo'],
    ['ttlOf', () => NaN, 'NaN'],
    ['ttlOf', () => -1, '-1'],
    ['ttlOf', () => '5', 'a string'],
    ['ttlOf', () => undefined, 'undefined'],
    ['tags', broken, 'typo'],
    ['tags', async () => broken(), 'a promise'],
    ['tags', () => 'price', 'a string in place of an array'],
    ['tags', () => [7], 'a number as a tag'],
    ['tags', () => ['x'.repeat(1_025)], 'the limit is 1024'],
    ['tags', () => Array(2_001).fill('x'), 'the limit is 2000'],
  ])(
    'a faulty %s (%#) loses the entry, not the result, and is logged',
    async (name, callback, fault) => {
      let runs = 0;
      const cache = { ttl: 1_000, store: makeStore(), [name]: callback };
      const { runner, events } = cachedWorkflow(cache, () => ++runs);

      expect([await runner.run(new Id(1)), await runner.run(new Id(1))]).toEqual([1, 2]);
      expect(log).toEqual([expect.stringMatching(`"cache.${name}".*${fault}`)]);
      expect(events.filter(({ type }) => type === 'cache:error')).toHaveLength(2);
    },
  );

  describe('a result that can be used only once', () => {
    const stream = () => Readable.from(['a,b\n', '1,2\n']);

    test.each([
      ['a stream', stream, text],
      ['a StreamableFile', () => new StreamableFile(stream()), (file) => text(file.getStream())],
      ['a Response', () => new Response('a,b\n1,2\n'), (response) => response.text()],
      [
        'an iterator inside it',
        () => ({ lines: ['a,b\n', '1,2\n'].values() }),
        ({ lines }) => [...lines].join(''),
      ],
    ])('is whole for each caller: %s', async (_, make, consume) => {
      const { runner } = cachedWorkflow({ ttl: 1_000, store: makeStore() }, make);
      const download = async () => consume(await runner.run(new Id(1)));
      const files = [
        ...(await Promise.all([download(), download(), download()])),
        await download(),
      ];

      expect(files).toEqual(Array(4).fill('a,b\n1,2\n'));
      expect(log).toEqual([expect.stringContaining('only once')]);
    });

    test('goes to one who still waits, and the others then run side by side', async () => {
      const { ask, finish, runs } = workflow({});
      const controller = new AbortController();
      await ask(1, controller);
      const calls = [await ask(1), await ask(1), await ask(1)];
      controller.abort();
      await finish(0, stream());
      expect([calls.map(({ state }) => state), runs.length]).toEqual([
        ['resolved', 'pending', 'pending'],
        3,
      ]);
    });

    test('is not stored by set', async () => {
      const { runner, ask, warm } = workflow({});
      await warm(1, 'old');
      await new WorkflowCache([runner]).set(runner, new Id(1), stream());
      expect((await ask(1)).state).toBe('pending');
    });
  });
});
