import { describe, expect, test } from '@jest/globals';
import {
  listOf,
  mapOf,
  optional,
  TwContainerBuilder,
  TwEntrypoint,
  TypedWorkflowModule,
  WorkflowCache,
} from 'nestjs-typed-workflow';
import { startApp } from '../support/app.js';
import { AnyInput, cachedWorkflow, captureLog, Id, STORES } from './support/harness.js';

const log = captureLog();

describe('a workflow with no input', () => {
  function counter(cache, signature?) {
    let runs = 0;
    class Steps {
      @TwEntrypoint({ params: [], returns: Number })
      static count() {
        return ++runs;
      }
    }
    const builder = new TwContainerBuilder()
      .addComponents(Steps)
      .withCache({ ttl: 60_000, ...cache });
    return builder.build({ name: 'Counter', output: Number, ...signature });
  }

  test.each(STORES)('is cached by its key, with %s', async (_, makeStore) => {
    let key = 'today';
    const runner = counter({ key: () => key, store: makeStore() });
    const cache = new WorkflowCache([runner]);
    expect([await runner.run(), await runner.run()]).toEqual([1, 1]);
    await runner.invalidate();
    expect([await runner.run(), await runner.run(undefined, { cache: 'refresh' })]).toEqual([2, 3]);
    await cache.set(runner, undefined, 10);
    expect((await cache.peek(runner, undefined)).value).toBe(10);
    key = 'tomorrow';
    expect(await runner.run()).toBe(4);
    await expect(runner.run('extra')).rejects.toMatchObject({ code: 'INVALID_INPUT' });
  });

  test.each([{}, { input: [] }])('is refused without a key, and told of it: %j', (signature) => {
    expect(() => counter({}, signature)).toThrow(/no input[^]*"cache.key"/);
  });
});

describe('an input that is not of its declared type', () => {
  const workflow = (input, cache?) =>
    cachedWorkflow({ ttl: 1_000, ...cache }, () => 'row', { input }).runner;

  test.each([
    [Number, '1', /a string where its input declares Number.*ParseIntPipe.*"cache.key"/],
    [String, 1, /a number where its input declares String/],
    [Boolean, 'true', /ParseBoolPipe/],
    [BigInt, 1, /BigInt\(\)/],
    [Date, '2020-01-01', /ParseDatePipe/],
    [Id, 1, /a number where its input declares Id/],
    [optional(Number), '1', /declares Number/],
    [[String, Number], ['a', '1'], /declares Number/],
    [listOf(Number), [1, '2'], /declares Number/],
    [listOf(Number), '1,2', /declares listOf\(Number\)/],
    [mapOf(Number, String), new Map([['1', 'a']]), /declares Number/],
  ])('is warned of once, and still works: %#', async (input, value, warning) => {
    const runner = workflow(input);
    expect([await runner.run(value), await runner.run(value)]).toEqual(['row', 'row']);
    expect(log).toEqual([expect.stringMatching(warning)]);
  });

  test.each([
    ['invalidate', (runner) => runner.invalidate('1')],
    ['peek', (runner) => new WorkflowCache([runner]).peek(runner, '1')],
    ['set', (runner) => new WorkflowCache([runner]).set(runner, '1', 'row')],
  ])('is warned of by %s', async (_, call) => {
    await call(workflow(Number));
    expect(log).toEqual([expect.stringContaining('ParseIntPipe')]);
  });

  test.each([
    ['a literal for a class', Id, { value: 1 }, {}],
    ['none for an optional', optional(Number), null, {}],
    ['anything for a token', AnyInput, '1', {}],
    ['a workflow with its own key', Number, '1', { key: String }],
  ])('is not suspected in %s', async (_, input, value, cache) => {
    await workflow(input, cache).run(value);
    expect(log).toEqual([]);
  });
});

test.each([null, { signal: null, request: null, contextId: null }])(
  'null among the options means none, as it does without a cache: %j',
  async (options) => {
    const { runner } = cachedWorkflow({ ttl: 1_000 }, () => 'row');
    expect(await runner.run(new Id(1), options)).toBe('row');
  },
);

test('invalidateTags() in an app with no cached workflow is logged once', async () => {
  class Steps {
    @TwEntrypoint({ params: [], returns: [] })
    save() {}
  }
  const app = await startApp({ imports: [TypedWorkflowModule.forFeature({})], providers: [Steps] });
  await app.get(WorkflowCache).invalidateTags('a');
  await app.get(WorkflowCache).invalidateTags('b');
  const warnings = app.logs.filter(({ level }) => level === 'warn');
  expect(warnings.map(({ message }) => message)).toEqual([
    expect.stringContaining('reaches no cached workflow'),
  ]);
});
