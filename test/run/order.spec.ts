import { describe, expect, jest, test } from '@jest/globals';
import { optional, token, TwPriority } from 'nestjs-typed-workflow';
import { flush, watch } from '../support/async.js';
import { A, B, C, D, manual, workflow } from './kit.js';

const { Exclusive, High, Low } = TwPriority;

/** Steps that stay running until the test ends them by name. */
function heldSteps(declarations, options = {}) {
  const started: string[] = [];
  const ends = {};
  const members = Object.entries<object>(declarations).map(([name, declared]) => {
    const run = () => new Promise((resolve) => ((ends[name] = resolve), started.push(name)));
    return [name, { ...declared, run }];
  });
  const result = watch(workflow(Object.fromEntries(members), options).run());
  const end = (name, value: unknown = name) => (ends[name](value), flush());
  return { started, end, result };
}

describe('order', () => {
  test('a step runs once, however many steps take its result', async () => {
    const source = jest.fn(async () => 2);
    const runner = workflow(
      {
        sum: { params: [B, C, A], returns: D, run: (b, c, a) => b + c + a },
        left: { params: [A], returns: B, run: async (a) => a * 10 },
        right: { params: [A, A], returns: C, run: (a, again) => a * again * 100 },
        source: { returns: A, run: source },
      },
      { output: D },
    );

    expect(await runner.run()).toBe(422);
    expect(source).toHaveBeenCalledTimes(1);
  });

  test.each([0, 1, 2, 3, 4, 7])('a step gets its %i parameters, on its component', async (size) => {
    const values = Array.from({ length: size }, (_, i) => `value ${i}`);
    const types = values.map((name) => token(name));
    const take = jest.fn();
    const runner = workflow({ take: { params: types.toReversed(), run: take } }, { input: types });

    await runner.run(values);
    expect(take.mock.calls).toEqual([values.toReversed()]);
    expect(take.mock.contexts[0]!.constructor.name).toBe('Steps');
  });

  test('independent steps overlap, and a step waits only for what it needs', async () => {
    const { started, end, result } = heldSteps({
      slow: { returns: A },
      quick: { returns: B },
      afterQuick: { params: [B] },
      afterBoth: { params: [A], when: [B] },
    });
    expect(started).toEqual(['slow', 'quick']);

    await end('quick');
    expect(started).toEqual(['slow', 'quick', 'afterQuick']);
    await end('slow');
    await end('afterBoth');
    expect(result.state).toBe('pending');
    await end('afterQuick');
    expect(result).toEqual({ state: 'resolved', value: undefined });
  });

  test('a step waits for its constraints as for its parameters', async () => {
    const { started, end } = heldSteps({ guarded: { when: [A] }, check: { returns: A } });
    expect(started).toEqual(['check']);
    await end('check');
    expect(started).toEqual(['check', 'guarded']);
  });

  test('steps that are ready together start in declaration order', async () => {
    const types = [C, A, D, B, A, D, C, B];
    const takers = Object.fromEntries(types.map((type, i) => [`take${i}`, { params: [type] }]));
    const { started, end } = heldSteps({ ...takers, source: { returns: [A, B, C, D] } });

    await end('source', [1, 2, 3, 4]);
    expect(started).toEqual(['source', ...Object.keys(takers)]);
  });

  test('concurrency: 1 gives one step at a time, always the first that is ready', async () => {
    const declared = { first: { params: [A] }, second: { returns: A }, third: {} };
    const { started, end } = heldSteps(declared, { concurrency: 1 });

    expect(started).toEqual(['second']);
    await end('second');
    expect(started).toEqual(['second', 'first']);
    await end('first');
    expect(started).toEqual(['second', 'first', 'third']);
  });

  test('a higher concurrency fills each place as it is freed', async () => {
    const { started, end } = heldSteps({ a: {}, b: {}, c: {}, d: {} }, { concurrency: 2 });
    expect(started).toEqual(['a', 'b']);
    await end('b');
    expect(started).toEqual(['a', 'b', 'c']);
  });

  test('runs in flight share nothing: no values, no failure and no concurrency', async () => {
    const load = manual();
    const runner = workflow(
      {
        load: { params: [A, AbortSignal], returns: B, run: load.run },
        pair: { params: [A, B], returns: C, run: (a, b) => `${a}:${b}` },
      },
      { input: A, output: C, concurrency: 1 },
    );
    const runs = Promise.allSettled(['x', 'y', 'z'].map((input) => runner.run(input)));
    const reason = new Error('only y');

    load.calls[1].reject(reason);
    await flush();
    load.calls[2].resolve('Z');
    load.calls[0].resolve('X');
    expect(await runs).toEqual([
      { status: 'fulfilled', value: 'x:X' },
      { status: 'rejected', reason },
      { status: 'fulfilled', value: 'z:Z' },
    ]);
    expect(load.calls.map(({ signal }) => signal.aborted)).toEqual([false, true, false]);
  });

  test('a step may start another run of its own workflow', async () => {
    const factorial = workflow(
      {
        below: { params: [A], returns: B, run: (n) => (n === 0 ? 1 : factorial.run(n - 1)) },
        times: { params: [A, B], returns: C, run: (n, below) => (n || 1) * below },
      },
      { input: A, output: C },
    );
    expect(await factorial.run(5)).toBe(120);
  });

  test.each([
    ['sync', (n) => n + 1],
    ['async', async (n) => n + 1],
  ])('a chain of 10,000 %s steps, declared last first, needs no deep stack', async (_, run) => {
    const types = Array.from({ length: 10_001 }, (_, i) => token(`T${i}`));
    const steps = types
      .slice(1)
      .map((returns, i) => [`step${i}`, { params: [types[i]], returns, run }])
      .reverse();
    const runner = workflow(Object.fromEntries(steps), { input: types[0], output: types.at(-1) });
    expect(await runner.run(0)).toBe(10_000);
  });
});

describe('priority', () => {
  test('no step starts until all of higher priority have settled', async () => {
    const { started, end } = heldSteps({
      low: { priority: Low },
      medium: {},
      high1: { priority: High },
      high2: { priority: High },
    });
    await end('high2');
    expect(started).toEqual(['high1', 'high2']);
    await end('high1');
    expect(started).toEqual(['high1', 'high2', 'medium']);
    await end('medium');
    expect(started).toEqual(['high1', 'high2', 'medium', 'low']);
  });

  test('what a step depends on is pulled into its phase, through constraints too', async () => {
    const { started, end } = heldSteps({
      medium: {},
      root: { returns: A, priority: Low },
      between: { when: [A], returns: B, priority: Low },
      high: { params: [B], priority: High },
    });
    for (const name of ['root', 'between', 'high']) await end(name);
    expect(started).toEqual(['root', 'between', 'high', 'medium']);
  });

  test('Exclusive steps come first, one at a time', async () => {
    const { started, end } = heldSteps({
      high: { priority: High },
      first: { priority: Exclusive },
      second: { priority: Exclusive },
    });
    expect(started).toEqual(['first']);
    await end('first');
    expect(started).toEqual(['first', 'second']);
    await end('second');
    expect(started).toEqual(['first', 'second', 'high']);
  });

  test('priority is not authorisation: a skipped step counts as settled', async () => {
    const { started, end } = heldSteps({
      user: { returns: optional(A) },
      authorise: { params: [A], priority: High },
      act: {},
    });
    await end('user', null);
    expect(started).toEqual(['user', 'act']);
  });
});
