import { describe, expect, test } from '@jest/globals';
import {
  maybe,
  Option,
  optional,
  TwContainerBuilder,
  TwEntrypoint,
  WorkflowCache,
} from 'nestjs-typed-workflow';
import {
  Anything,
  BATCH,
  captureLog,
  controlledWorkflow,
  Id,
  pass,
  STORES,
  useFakeClock,
} from './support/harness.js';
import { slowStore } from './support/slow-store.js';

useFakeClock();
captureLog();

function managed(options, signature?) {
  const made = controlledWorkflow({ ttl: 1_000, ...options }, signature);
  return { ...made, cache: new WorkflowCache([made.runner]) };
}

describe.each(STORES)('with %s', (_, makeStore) => {
  const workflow = (options = {}, signature?) =>
    managed({ store: makeStore(), ...options }, signature);

  test('peek gives what is fresh or stale, and starts or joins no run', async () => {
    const { runner, cache, ask, finish, runs, events } = workflow();
    const peek = () => cache.peek(runner, new Id(1));
    await ask(1);
    expect(await peek()).toEqual(Option.none());
    await finish(0, 'one');
    await pass(999);
    expect(await peek()).toEqual(Option.some('one'));
    await pass(1);
    expect([await peek(), runs.length, events.length]).toEqual([Option.none(), 1, 1]);
  });

  test('set stores with a new age, over a run in progress', async () => {
    const { runner, cache, ask, finish, runs } = workflow();
    const early = await ask(1);
    await pass(400);
    await cache.set(runner, new Id(1), 'set');
    expect((await ask(1)).value).toBe('set');
    await finish(0, 'older');
    await pass(499);
    expect([early.value, (await ask(1)).value, runs.length]).toEqual(['older', 'set', 1]);
  });

  test('set applies tags and ttlOf', async () => {
    const { runner, cache, ask } = workflow({
      tags: (_, ttl) => [`${ttl}`],
      ttlOf: (_, ttl) => ttl,
    });
    for (const ttl of [10, 500, 900]) await cache.set(runner, new Id(ttl), ttl);
    await cache.invalidateTags('500');
    await pass(10);
    const calls = [await ask(10), await ask(500), await ask(900)];
    expect(calls.map(({ value }) => value)).toEqual([undefined, undefined, 900]);
  });

  test('set and peek take the input as it was when they were called', async () => {
    const { runner, cache } = workflow();
    const reused = { value: 1 };
    const setting = cache.set(runner, reused, 'one');
    reused.value = 2;
    await setting;
    const peeking = cache.peek(runner, reused);
    reused.value = 1;
    expect([await peeking, await cache.peek(runner, reused)]).toEqual([
      Option.none(),
      Option.some('one'),
    ]);
  });

  test('a stored none is not the same as nothing stored', async () => {
    const { runner, cache, ask } = workflow({}, { output: optional(Anything) });
    await cache.set(runner, new Id(1), Option.none());
    await cache.set(runner, new Id(2), 'bare');
    expect(await cache.peek(runner, new Id(1))).toEqual(Option.some(Option.none()));
    expect((await ask(2)).value).toEqual(Option.some('bare'));
  });

  test('set takes undefined for an output of maybe()', async () => {
    class Steps {
      @TwEntrypoint({ params: [Id], returns: optional(Anything) })
      static load() {
        return 'loaded';
      }
    }
    const runner = new TwContainerBuilder()
      .addComponents(Steps)
      .withCache({ ttl: 1_000, store: makeStore() })
      .build({ name: 'Maybe', input: Id, output: maybe(Anything) });
    const cache = new WorkflowCache([runner]);
    await cache.set(runner, new Id(1), undefined);
    await cache.set(runner, new Id(2), 'set');
    expect([await runner.run(new Id(1)), await runner.run(new Id(2))]).toEqual([undefined, 'set']);
  });

  test('set and peek of a batch take lists and maps', async () => {
    const { runner, cache, ask, runs } = workflow({ batch: true }, BATCH);
    const ids = [1, 2, 3].map((value) => new Id(value));
    await cache.set(runner, ids.slice(0, 2), new Map([[new Id(1), 'one']]));

    expect(await cache.peek(runner, ids)).toEqual(Option.some(new Map([[ids[0], 'one']])));
    expect(await cache.peek(runner, ids.slice(2))).toEqual(Option.none());
    await ask([1, 2, 3]);
    expect(runs[0].input).toEqual([ids[2]]);
  });

  test("clear drops one workflow's entries and runs in progress, and nobody else's", async () => {
    const store = makeStore();
    const [ours, theirs] = ['ours', 'theirs'].map((name) => managed({ store }, { name }));
    await ours.warm(1, 'old');
    await theirs.warm(1, 'kept');
    await ours.ask(2);
    await ours.cache.clear(ours.runner);
    const late = await ours.ask(2);
    await ours.finish(1, 'old');
    await ours.finish(2, 'new');

    const calls = [await ours.ask(1), late, await ours.ask(2), await theirs.ask(1)];
    expect(calls.map(({ value }) => value)).toEqual([undefined, 'new', 'new', 'kept']);
  });
});

test('set and invalidateTags reject when the store fails', async () => {
  const store = slowStore();
  const { runner, cache, warm } = managed({ store: store.cache, tags: () => ['a'] });
  await warm(1, 'one');
  store.fails = () => true;
  const failure = { code: 'STORE_FAILED' };
  await expect(cache.set(runner, new Id(1), 'new')).rejects.toMatchObject(failure);
  await expect(cache.invalidateTags('a')).rejects.toMatchObject(failure);
});

test('a workflow with no cache stores nothing', async () => {
  class Steps {
    @TwEntrypoint({ params: [Id], returns: Anything })
    static load() {
      return 'loaded';
    }
  }
  const runner = new TwContainerBuilder()
    .addComponents(Steps)
    .build({ input: Id, output: Anything });
  const cache = new WorkflowCache([runner]);
  await cache.set(runner, new Id(1), 'set');
  await Promise.all([cache.clear(runner), cache.invalidateTags('a')]);
  expect([await cache.peek(runner, new Id(1)), await runner.run(new Id(1))]).toEqual([
    Option.none(),
    'loaded',
  ]);
});

test.each([
  ['no input', ({ cache, runner }) => cache.peek(runner, undefined), /given undefined for Id/],
  [
    'no output',
    ({ cache, runner }) => cache.set(runner, new Id(1)),
    /undefined for Anything to store/,
  ],
  ['an array as a tag', ({ cache }) => cache.invalidateTags(['a']), /an array as a tag/],
  ['a long tag', ({ cache }) => cache.invalidateTags('x'.repeat(1_025)), /limit is 1024/],
  [
    'too many tags',
    ({ cache }) => cache.invalidateTags(...Array(2_001).fill('a')),
    /limit is 2000/,
  ],
])('%s is refused', async (_, call, message) => {
  await expect(call(managed({}))).rejects.toMatchObject({
    code: 'INVALID_INPUT',
    message: expect.stringMatching(message),
  });
});

test('what is no runner is refused', async () => {
  expect(() => new WorkflowCache(undefined)).toThrow('array of runners');
  expect(() => new WorkflowCache([{}])).toThrow('no runner');
  await expect(new WorkflowCache([]).clear(undefined)).rejects.toThrow('no runner');
});
