import { runInNewContext } from 'node:vm';
import { describe, expect, test } from '@jest/globals';
import {
  BATCH,
  captureLog,
  controlledWorkflow,
  Id,
  pass,
  STORES,
  useFakeClock,
} from '../support/harness.js';

useFakeClock();
const log = captureLog();

const rows = (...values) => new Map(values.map((value, id) => [new Id(id), value]));
const valuesOf = (call) => [...call.value.values()];

describe.each(STORES)("an Error as one key's value, with %s", (_, makeStore) => {
  const workflow = (cache?) =>
    controlledWorkflow({ ttl: 1_000, batch: true, store: makeStore(), ...cache }, BATCH);

  test.each([
    ['plainly', {}, new Error('down')],
    ['from another realm', {}, runInNewContext('new Error("down")')],
    ['under copy', { copy: true }, new Error('down')],
    [
      'with tags and ttlOf',
      { tags: (_, row) => [row.toUpperCase()], ttlOf: (_, row) => 900 + row.trim().length },
      new Error('down'),
    ],
  ])('reaches all its callers and is not stored: %s', async (_, cache, error) => {
    const { ask, finish, runs } = workflow(cache);
    const [both, one] = [await ask([0, 1]), await ask([1])];
    await finish(0, rows('zero', error));
    expect([valuesOf(both)[0], valuesOf(both)[1] === error, valuesOf(one)[0] === error]).toEqual([
      'zero',
      true,
      true,
    ]);

    await ask([0, 1]);
    expect([runs[1].input, log]).toEqual([[new Id(1)], []]);
  });

  test('counts as a failed refresh in the background, so the old value stays', async () => {
    const { ask, finish, warm, runs } = workflow({ refreshWait: 100 });
    await warm([0, 1], rows('old', 'old'));
    await pass(500);
    const waiting = await ask([0, 1]);
    await finish(1, rows('new', new Error('down')));

    expect([valuesOf(waiting), valuesOf(await ask([0, 1]))]).toEqual([
      ['new', 'old'],
      ['new', 'old'],
    ]);
    expect([runs.length, log]).toEqual([2, [expect.stringMatching(/refresh.*down/)]]);
  });

  test("ends the old value in a 'refresh', which has resolved", async () => {
    const { ask, finish, warm } = workflow();
    await warm([0], rows('old'));
    await ask([0], { cache: 'refresh' });
    await finish(1, rows(new Error('down')));
    expect((await ask([0])).state).toBe('pending');
  });
});
