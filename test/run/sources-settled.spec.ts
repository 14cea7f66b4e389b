import { expect, jest, test } from '@jest/globals';
import { allOf, each, firstOf, maybe, optional, resultOf, settled } from 'nestjs-typed-workflow';
import { build } from '../graph/shop.js';
import { A, B, component, eventsOf, manual, throwing } from './kit.js';

function runnerOf(members) {
  const Steps = component(members);
  return build([Steps], { output: maybe(resultOf(Steps, 'last')) });
}
const run = (members) => runnerOf(members).run(undefined);
const last = (...params) => ({ params, run: (...args) => args });
const fulfilled = (value) => ({ status: 'fulfilled', value });
const rejected = (reason) => ({ status: 'rejected', reason });

const good = { run: async () => 1 };
const bad = { run: throwing('down') };

test('a failure that is only taken through settled() neither fails the run nor undoes it', async () => {
  const undo = jest.fn();
  const runner = runnerOf({
    good: { ...good, compensate: 'undo' },
    bad: { ...bad, compensate: 'undo' },
    undo,
    last: last(settled('good'), settled('bad')),
  });
  const events = eventsOf(runner);
  expect(await runner.run(undefined)).toEqual([fulfilled(1), rejected('down')]);
  expect(undo).not.toHaveBeenCalled();
  expect(events.filter((event) => event['step'] === 'Steps.bad')).toMatchObject([
    { type: 'step:start' },
    { type: 'step:error', error: 'down', settled: true },
  ]);
});

test.each([
  ['a parameter', { params: ['bad'] }],
  ['maybe()', { params: [maybe('bad')] }],
  ['a constraint', { when: ['bad'] }],
  ['"after"', { after: ['bad'] }],
])('it fails the run if %s takes the step too', async (_, taker) => {
  const members = { bad, other: { ...taker, run() {} }, last: last(settled('bad')) };
  await expect(run(members)).rejects.toBe('down');
});

test('the outcome is that of the last attempt, or of the fallback', async () => {
  let attempts = 0;
  const members = {
    retried: { retry: { attempts: 2, delay: 0 }, run: () => Promise.reject(++attempts) },
    replaced: { ...bad, fallback: () => 'spare' },
    invalid: { returns: A, run: () => null },
    last: last(settled('retried'), settled('replaced'), settled(A)),
  };
  expect(await run(members)).toEqual([
    rejected(2),
    fulfilled('spare'),
    rejected(expect.objectContaining({ code: 'INVALID_RESULT' })),
  ]);
});

test('a step that gives none has no outcome', async () => {
  const none = { run: () => null };
  expect(await run({ none, last: last(settled('none')) })).toBeUndefined();
  expect(await run({ none, last: last(maybe(settled('none'))) })).toEqual([undefined]);
});

test('settled(maybe(step)) has an outcome for a step that returns nothing', async () => {
  const sources = ['quiet', 'good', 'bad'].map((step) => settled(maybe(step)));
  expect(await run({ quiet: { run() {} }, good, bad, last: last(...sources) })).toEqual([
    fulfilled(undefined),
    fulfilled(1),
    rejected('down'),
  ]);
});

test("it never hides the run's own abort", async () => {
  const slow = manual();
  const taker = jest.fn();
  const caller = new AbortController();
  const runner = runnerOf({
    slow: { run: slow.run },
    last: { params: [settled('slow')], run: taker },
  });
  const result = runner.run(undefined, caller);
  caller.abort('gone');
  slow.calls[0]!.reject('gone');
  await expect(result).rejects.toBe('gone');
  expect(taker).not.toHaveBeenCalled();
});

test('each member of a tuple has the outcome of its step', async () => {
  const members = { pair: { ...bad, returns: [A, B] }, last: last(settled(A), settled(B)) };
  expect(await run(members)).toEqual([rejected('down'), rejected('down')]);
});

const items = {
  rows: { run: () => [1, 2, 3, 4] },
  send: {
    params: [each('rows')],
    concurrency: 1,
    run: async (n) => (n === 1 ? Promise.reject('bounced') : n === 3 ? null : n),
  },
};

test('allOf(settled(step)) has an outcome for each item that is not none', async () => {
  expect(await run({ ...items, last: last(allOf(settled('send'))) })).toEqual([
    [rejected('bounced'), fulfilled(2), fulfilled(4)],
  ]);
});

test('allOf(settled(T)) has one for each producer', async () => {
  const members = {
    bad: { ...bad, returns: A },
    none: { returns: optional(A), run: () => null },
    good: { ...good, returns: A },
    last: last(allOf(settled(A))),
  };
  expect(await run(members)).toEqual([[rejected('down'), fulfilled(1)]]);
});

test('settled() around several steps or items is rejected if any of them failed', async () => {
  const taker = last(settled(allOf('send')), settled(firstOf('good', 'bad')));
  expect(await run({ ...items, good, bad, last: taker })).toEqual([
    rejected('bounced'),
    rejected('down'),
  ]);
});

test('settled() in "after" waits for a step however it ends', async () => {
  expect(await run({ bad, last: { after: [settled('bad')], run: () => 'ran' } })).toBe('ran');
});
