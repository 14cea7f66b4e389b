import { describe, expect, jest, test } from '@jest/globals';
import {
  Option,
  optional,
  TwConstraint,
  TwContainerBuilder,
  TwEntrypoint,
  WorkflowError,
} from 'nestjs-typed-workflow';
import { EMPTY, Observable, of, Subject, throwError } from 'rxjs';
import { flush, watch } from '../support/async.js';
import { A, B, C, manual, workflow } from './kit.js';

const OFFERS = [
  [Option.some('x'), Option.some('x')],
  ['x', Option.some('x')],
  [0, Option.some(0)],
  ['', Option.some('')],
  [false, Option.some(false)],
  [Option.some(0), Option.some(0)],
  [Option.none(), Option.none()],
  [null, Option.none()],
  [undefined, Option.none()],
];

describe('optional', () => {
  test.each(OFFERS)('a result of %j is %j in the output', async (offered, option) => {
    const give = { returns: optional(A), run: () => offered };
    expect(await workflow({ give }, { output: optional(A) }).run()).toEqual(option);
  });

  test.each(OFFERS)('an input of %j is %j as a parameter', async (offered, option) => {
    const run = jest.fn();
    await workflow({ take: { params: [optional(A)], run } }, { input: optional(A) }).run(offered);
    expect(run.mock.calls).toEqual([[option]]);
  });

  test.each([0, '', false])('%j is a value for plain types and for constraints', async (value) => {
    const pass = { params: [A], when: [A], returns: B, run: (a) => a };
    expect(await workflow({ pass }, { input: A, output: B }).run(value)).toBe(value);
  });

  test('a step whose plain parameter is none is skipped, and all its results are none', async () => {
    const run = jest.fn();
    const runner = workflow(
      { split: { params: [A], returns: [B, C], run }, later: { params: [B], run } },
      { input: optional(A), output: [optional(B), optional(C)] },
    );
    expect(await runner.run(null)).toEqual([Option.none(), Option.none()]);
    expect(run).not.toHaveBeenCalled();
  });

  test('each member of a tuple is a value of its own', async () => {
    const swap = { params: [A], returns: [optional(C), B], run: (a) => [null, a] };
    const runner = workflow({ swap }, { input: [A], output: [B, optional(C)] });
    expect(await runner.run([7])).toEqual([7, Option.none()]);
  });
});

describe('constraints', () => {
  test.each([
    ['x', [Option.some('with'), Option.none()]],
    [null, [Option.none(), Option.some('without')]],
  ])('given %j, one branch runs and the other gives none', async (input, output) => {
    const runner = workflow(
      {
        with: { when: [A], returns: B, run: () => 'with' },
        without: { unless: [A], returns: C, run: () => 'without' },
      },
      { input: optional(A), output: [optional(B), optional(C)] },
    );
    expect(await runner.run(input)).toEqual(output);
  });

  test.each([
    [[1, 1, null], true],
    [[null, 1, null], false],
    [[1, null, null], false],
    [[1, 1, 1], false],
  ])('those of a method, its class and its base all apply to %j', async (input, runs) => {
    @TwConstraint(A)
    class Base {}
    @TwConstraint(B)
    class Steps extends Base {
      @TwConstraint(C, { hasNone: true })
      @TwEntrypoint()
      step(): string {
        return 'ran';
      }
    }
    const runner = new TwContainerBuilder()
      .addComponents(Steps)
      .build({ input: [optional(A), optional(B), optional(C)], output: optional(String) });

    expect((await runner.run(input)).hasValue).toBe(runs);
  });
});

// The engine calls a bare step one way, and one with options another.
describe.each([
  ['a bare step', {}],
  ['a step with options', { retry: { attempts: 1 }, timeout: 60_000 }],
])('what %s returns', (_, options) => {
  const giving = (run) => workflow({ give: { ...options, returns: A, run } }, { output: A });
  const error = new Error('no');

  test.each([
    ['a promise', () => Promise.resolve(1)],
    ['a thenable', () => ({ then: (resolve) => resolve(1) })],
    ['a function that is thenable', () => Object.assign(() => {}, { then: (done) => done(1) })],
    ['a thenable that answers twice', () => ({ then: (ok, no) => (ok(1), ok(2), no(error)) })],
    ['the last value of an Observable', () => of(3, 2, 1)],
    ['a promise of an Observable', async () => of(2, 1)],
  ])('%s is awaited', async (_, run) => {
    expect(await giving(run).run()).toBe(1);
  });

  test.each([
    ['a thenable', () => ({ then: (_, reject) => reject(error) })],
    ['an Observable', () => throwError(() => error)],
  ])('%s that fails rejects the run', async (_, run) => {
    await expect(giving(run).run()).rejects.toBe(error);
  });

  test('whether it is async is decided each time', async () => {
    const answers = [1, Promise.resolve(2), of(3), 4];
    const runner = giving(() => answers.shift());
    expect(await Promise.all([1, 2, 3, 4].map(() => runner.run()))).toEqual([1, 2, 3, 4]);
  });

  test('a lazy thenable, such as a query builder, is started once', async () => {
    const then = jest.fn((resolve) => resolve(1));
    await giving(() => ({ then })).run();
    expect(then).toHaveBeenCalledTimes(1);
  });

  test('an Observable is waited for until it completes', async () => {
    const source = new Subject();
    const result = watch(giving(() => source).run());
    source.next(1);
    await flush();
    expect(result.state).toBe('pending');
    source.complete();
    await flush();
    expect(result.value).toBe(1);
  });

  test('an empty Observable gives no value', async () => {
    await expect(giving(() => EMPTY).run()).rejects.toMatchObject({ code: 'INVALID_RESULT' });
  });

  test('an abort unsubscribes', async () => {
    const teardown = jest.fn();
    const caller = new AbortController();
    const result = giving(() => new Observable(() => teardown)).run(undefined, caller);
    caller.abort(error);
    await expect(result).rejects.toBe(error);
    expect(teardown).toHaveBeenCalledTimes(1);
  });

  test('an Observable that comes after an abort is never subscribed to', async () => {
    const [step, subscribe, caller] = [manual(), jest.fn(), new AbortController()];
    watch(giving(step.run).run(undefined, caller));
    caller.abort();
    step.calls[0].resolve(new Observable(subscribe));
    await flush();
    expect(subscribe).not.toHaveBeenCalled();
  });

  test('an object that only has a subscribe method is a value', async () => {
    const newsletter = { subscribe() {} };
    expect(await giving(() => newsletter).run()).toBe(newsletter);
  });
});

describe("the library's own errors", () => {
  const SECRET = 'ada@example.com';
  async function expectError(result, code, message) {
    const error = await result.catch((error) => error);
    expect(error).toBeInstanceOf(WorkflowError);
    expect(error).toMatchObject({ code, message: expect.stringContaining(message) });
    expect(error.message).not.toContain(SECRET);
  }

  test.each([
    [A, undefined, 'was given undefined for A'],
    [A, null, 'was given null for A'],
    [[A, B], [SECRET], 'was given 1 value for the tuple [A, B]'],
    [[A, B], [SECRET, SECRET, SECRET], 'was given 3 values for the tuple [A, B]'],
    [[A, B], SECRET, 'was given no array for the tuple [A, B]'],
    [[A, B], [SECRET, null], 'was given null for B'],
    [undefined, SECRET, 'declares no input'],
  ])('INVALID_INPUT, before any step: %#', async (input, given, message) => {
    const run = jest.fn();
    const take = { params: [input ?? []].flat(), run };
    const runner = workflow({ take }, { name: 'Shop', ...(input && { input }) });
    await expectError(runner.run(given), 'INVALID_INPUT', `Workflow "Shop" ${message}`);
    expect(run).not.toHaveBeenCalled();
  });

  test.each([
    [A, undefined, 'undefined for A'],
    [A, null, 'null for A'],
    [[A, B], [SECRET], '1 value for the tuple [A, B]'],
    [[A, B], SECRET, 'no array for the tuple [A, B]'],
    [[A, B], [SECRET, undefined], 'undefined for B'],
  ])('INVALID_RESULT, sync and async: %#', async (returns, given, message) => {
    for (const run of [() => given, async () => given]) {
      const result = workflow({ give: { returns, run } }, { name: 'Shop', output: returns }).run();
      await expectError(result, 'INVALID_RESULT', `Steps.give of workflow "Shop" gave ${message}`);
    }
  });

  test.each([
    [null, {}, 'the input A is none'],
    [SECRET, {}, 'Steps.find gave none for B'],
    [SECRET, { params: [], unless: [A] }, 'Steps.find runs only when A is none'],
  ])('OUTPUT_SKIPPED names where the none began: %#', async (input, declared, cause) => {
    const runner = workflow(
      {
        find: { params: [A], returns: optional(B), run: () => null, ...declared },
        show: { params: [B], returns: C, run: (b) => b },
      },
      { input: optional(A), output: C },
    );
    await expectError(runner.run(input), 'OUTPUT_SKIPPED', `has no C to give, because ${cause}.`);
  });
});
