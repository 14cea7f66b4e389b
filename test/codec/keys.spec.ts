import { isDeepStrictEqual } from 'node:util';
import { runInNewContext } from 'node:vm';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { listOf, mapOf, Option, optional } from 'nestjs-typed-workflow';
import ts from 'typescript';
import { AnyInput, cachedWorkflow, Id } from '../cache/support/harness.js';
import { slowStore } from '../cache/support/slow-store.js';
import { Money, reordered, supportedValue, Weight } from '../cache/support/values.js';

/** Gives the number of the entry that an input has. */
function entryNumbers(options = {}, input: unknown = AnyInput) {
  let entries = 0;
  const { runner } = cachedWorkflow({ ttl: 3_600_000, ...options }, () => entries++, { input });
  return async (...inputs) => {
    const numbers = [];
    for (const one of inputs) numbers.push(await runner.run(one));
    return numbers;
  };
}

describe.each([
  ['the built-in store', () => undefined],
  ['a serialising store', () => slowStore().cache],
])('with %s', (_, makeStore) => {
  const numbersOf = (input?, options = {}) =>
    entryNumbers({ store: makeStore(), ...options }, input);

  test('inputs share an entry exactly when they are equal, in whatever order', async () => {
    const numbers = numbersOf();
    const owners = new Map();
    const property = fc.asyncProperty(supportedValue, async (value) => {
      const [number, again] = await numbers([value], reordered([value]));
      expect(again).toBe(number);
      if (owners.has(number)) expect(isDeepStrictEqual(owners.get(number), value)).toBe(true);
      owners.set(number, value);
    });
    await fc.assert(property, { seed: 31, numRuns: 3_000 });
    expect(owners.size).toBeGreaterThan(1_000);
  });

  test('look-alikes get entries of their own', async () => {
    const long = 'x'.repeat(1_000);
    // prettier-ignore
    const inputs = [
      1, '1', 1n, [1], ['1'], { 0: 1 }, new Date(1), new Set([1]), new Map([[0, 1]]), true, 'true',
      0, -0, Buffer.from('1'), new Uint8Array([49]), {}, [], new Set(), new Map(), { a: undefined },
      { a: null }, [undefined], [null], [NaN], ['a', 'b'], ['a,b'], ['b', 'a'], [['a'], 'b'], { ab: 'c' },
      { a: 'bc' }, { amount: 1 }, new Money(1), new Weight(1), `${long}\ud800`, `${long}\udc00`,
      Object.defineProperty({}, 'quiet', { value: 1 }), Object.defineProperty({}, 'quiet', { value: 2 }),
    ];
    expect(await numbersOf()(...inputs)).toEqual(inputs.map((_, index) => index));
  });

  test('a literal keys like the declared class, and a subclass does not', async () => {
    class Query {
      page?: number = undefined;
      constructor(readonly text: string) {}
    }
    class Special extends Query {}
    const inputs = [
      new Query('a'),
      { text: 'a' },
      { page: undefined, text: 'a' },
      new Special('a'),
    ];
    expect(await numbersOf(Query)(...inputs)).toEqual([0, 0, 0, 1]);
    expect(await numbersOf(listOf(Id))([new Id(1)], [{ value: 1 }])).toEqual([0, 0]);
    const maps = [new Id(1), { value: 1 }].map((id) => new Map([[id, id]]));
    expect(await numbersOf(mapOf(Id, Id))(...maps)).toEqual([0, 0]);
  });

  test('the forms of an optional input key alike, and tuple members stay apart', async () => {
    const some = [1, Option.some(1)];
    const none = [null, undefined, Option.none()];
    expect(await numbersOf(optional(Number))(...some, ...none)).toEqual([0, 0, 1, 1, 1]);
    const tuples = [
      ['a', 'b'],
      ['ab', null],
      ['a', Option.some('b')],
      ['ab', ''],
    ];
    expect(await numbersOf([String, optional(AnyInput)])(...tuples)).toEqual([0, 1, 0, 2]);
  });

  test("another realm's objects key like this one's", async () => {
    const source = '({ at: new Date(1), tags: new Set([[1]]) })';
    const local = { at: new Date(1), tags: new Set([[1]]) };
    const bare = Object.assign(Object.create(Object.create(null)), local);
    expect(await numbersOf()(local, runInNewContext(source), bare)).toEqual([0, 0, 0]);
  });

  test('`key` replaces the default key', async () => {
    const numbers = numbersOf(AnyInput, { key: (url) => url.pathname });
    const urls = ['/a?x', '/a?y', '/b'].map((path) => new URL(path, 'http://127.0.0.1'));
    expect(await numbers(...urls)).toEqual([0, 0, 1]);
  });
});

test('classes of one name are apart in memory, and refused where only the name would travel', async () => {
  const [first, second] = [1, 2].map(
    () =>
      new (class Twin {
        value = 1;
      })(),
  );
  expect(await entryNumbers()(first, second, first)).toEqual([0, 1, 0]);
  await expect(entryNumbers({ store: slowStore().cache })(first, second)).rejects.toThrow(
    /same name/,
  );
});

test("a store's keys hold nothing of the input", async () => {
  const store = slowStore();
  await entryNumbers({ store: store.cache })('ann@example.com');
  await entryNumbers({ store: store.cache, key: (text) => text })('ann@example.com');
  expect([...store.data.keys()]).toEqual(
    Array(2).fill(expect.stringMatching(/^keyv:typed-workflow\/Cached\/\{[\w-]{43}\}$/)),
  );
});

describe('UNKEYABLE_INPUT', () => {
  class Secret {
    #value = 1;
    label = 'seen';
    reveal() {
      return this.#value;
    }
  }
  class Heir extends Secret {}
  class Closed {
    reveal() {}
  }
  const downlevelled = ts.transpile(`${Secret}; new Secret()`, { target: ts.ScriptTarget.ES2020 });
  const ring = { next: [] };
  ring.next.push(ring);
  const nested = (depth, wrap) => Array.from({ length: depth }).reduce(wrap, 'secret');

  test.each([
    ['a function', { filter: { test() {} } }, 'input.filter.test is a function'],
    ['a symbol', [Symbol('secret')], 'input[0] is a symbol'],
    ['a symbol key', { [Symbol()]: 1 }, 'input is an object with a symbol as a key'],
    ['a cycle', ring, 'part of a cycle'],
    ['great depth', nested(33, (inner) => [inner]), 'more than 32 levels deep'],
    [
      '#private fields',
      { user: new Secret() },
      'input.user is an instance of Secret, which has #private',
    ],
    ['inherited #private fields', new Heir(), 'an instance of Heir, which has #private'],
    ['#private fields compiled away', runInNewContext(downlevelled), 'which has #private'],
    ['methods without state', new Closed(), 'has methods but no visible state'],
    ['a subclass of URL', new (class Link extends URL {})('http://127.0.0.1/secret'), 'of Link'],
    ['a RegExp with properties', Object.assign(/secret/, { a: 1 }), 'RegExp with properties'],
    ['a promise', [Promise.resolve()], 'an instance of Promise'],
    ['a subclass of Map', new (class Index extends Map {})(), 'an instance of Index'],
    ['a Proxy', new Proxy({}, {}), 'a Proxy'],
    ['inherited data', Object.create({ a: 'secret' }), 'inherits from another object'],
    ['an array with properties', Object.assign([1], { total: 2 }), 'properties of its own'],
    ['a key that is data', { 'secret@example.com': () => 1 }, 'input[…] is a function'],
    ['a long string', 'x'.repeat(100_001), 'at most 100000 characters'],
    ['a huge sparse array', new Array(2 ** 32 - 1), 'at most 100000 characters'],
    [
      'shared parts that multiply',
      nested(30, (inner) => [inner, inner]),
      'at most 100000 characters',
    ],
  ])('for %s says where, and points to cache.key', async (_, input, where) => {
    const error = await entryNumbers()(input).catch((thrown) => thrown);
    expect(error.code).toBe('UNKEYABLE_INPUT');
    expect(error.message).toContain(where);
    expect(error.message).toContain('"cache.key"');
    expect(error.message).not.toContain('secret');
  });

  test('does not apply within the limits, nor to a class with methods and state', async () => {
    const withMethod = Object.assign(new Closed(), { value: 1 });
    const inputs = [nested(32, (inner) => [inner]), 'x'.repeat(100_000), withMethod];
    expect(await entryNumbers()(...inputs)).toEqual([0, 1, 2]);
  });

  test.each([[() => 1], [async () => 'a'], [() => undefined]])(
    'for a `key` like %s',
    async (key) => {
      await expect(entryNumbers({ key })(1)).rejects.toMatchObject({ code: 'UNKEYABLE_INPUT' });
    },
  );
});
