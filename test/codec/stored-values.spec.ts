import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { describe, expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { listOf, Option, optional } from 'nestjs-typed-workflow';
import { cachedWorkflow, captureLog, Id, useFakeClock } from '../cache/support/harness.js';
import { slowStore } from '../cache/support/slow-store.js';
import { Money, supportedValue, Weight } from '../cache/support/values.js';

useFakeClock();
const log = captureLog();

/** Stores `value` from one replica, and gives what another then gets. */
async function throughStore(value, options = {}, signature?) {
  const store = slowStore();
  const cache = { ttl: 1_000, store: store.cache, classes: [Money, Weight], ...options };
  const replica = (compute) => cachedWorkflow(cache, compute, signature).runner;
  expect(await replica(() => value).run(new Id(1))).toBe(value);
  return replica(() => 'a miss').run(new Id(1));
}

describe('a hit equals a miss', () => {
  test('for every supported value', async () => {
    const property = fc.asyncProperty(supportedValue, async (value) => {
      expect(isDeepStrictEqual(await throughStore([value]), [value])).toBe(true);
    });
    await fc.assert(property, { seed: 32, numRuns: 1_000 });
  });

  test('for any text, number, bigint and date', async () => {
    const scalar = fc.oneof(fc.string({ unit: 'binary' }), fc.double(), fc.bigInt(), fc.date());
    const plain = (value) => (value instanceof Date ? [value.getTime()] : value);
    const property = fc.asyncProperty(scalar, async (value) => {
      expect(plain(await throughStore(value))).toEqual(plain(value));
    });
    await fc.assert(property, { seed: 33, numRuns: 300 });
  });

  test('for shared parts, cycles and the order of keys', async () => {
    const shared = new Date(0);
    const value = { z: shared, a: new Map([[shared, new Set([2, 1])]]), self: undefined };
    value.self = value;
    const hit = await throughStore(value);

    expect(Object.keys(hit)).toEqual(['z', 'a', 'self']);
    expect(hit.self).toBe(hit);
    expect([...hit.a.get(hit.z)]).toEqual([2, 1]);
  });

  test("for the graph's own classes, with no listing", async () => {
    const hit = await throughStore(
      [new Money(new Id(2))],
      { classes: [] },
      { output: listOf(Money) },
    );
    expect(hit).toStrictEqual([new Money(new Id(2))]);
  });

  test('with __proto__ as data', async () => {
    const hit = await throughStore(JSON.parse('{ "__proto__": { "isAdmin": true } }'));
    expect(Object.getOwnPropertyDescriptor(hit, '__proto__').value).toEqual({ isAdmin: true });
    expect([hit.isAdmin, {}.isAdmin]).toEqual([undefined, undefined]);
  });

  test('and no constructor or setter runs to revive it', async () => {
    const touched = jest.fn();
    class Account {
      constructor() {
        touched();
      }
      set balance(_) {
        touched();
      }
    }
    const value = Object.create(Account.prototype, { balance: { value: 5, enumerable: true } });
    const hit = await throughStore(value, { classes: [Account] });

    expect(hit).toBeInstanceOf(Account);
    expect(hit.balance).toBe(5);
    expect(touched).not.toHaveBeenCalled();
  });
});

describe('a result that cannot be stored faithfully', () => {
  class Unlisted {}
  class Sealed {
    #value = 1;
    get value() {
      return this.#value;
    }
  }
  const twin = () => class Twin {};
  const twins = [twin(), twin()];
  const deep = Array.from({ length: 300 }).reduce((inner) => [inner], 1);

  test.each([
    [
      { lines: [1, { tax: new Unlisted() }] },
      'result.lines[1].tax is an instance of Unlisted, which is not listed',
    ],
    [new Money(new Sealed()), 'result.amount is an instance of Sealed, which has #private state'],
    [[new twins[0]()], 'result[0] is an instance of Twin, whose name another class has too'],
    [new Map([[1, () => 1]]), 'result.values()[…] is a function'],
    [
      {
        get total() {
          return 1;
        },
      },
      'result.total is an accessor',
    ],
    [
      Object.defineProperty({}, 'id', { value: 1 }),
      'result.id is a property that is not enumerable',
    ],
    [{ error: new Error('x') }, 'result.error is an instance of Error'],
    [new Array(3), 'result is an array with holes'],
    [deep, 'more than 256 levels deep'],
  ])('is returned, not cached, and logged once (%#)', async (value, where) => {
    const store = slowStore();
    const compute = jest.fn(() => value);
    const classes = [Money, Sealed, ...twins];
    const { runner } = cachedWorkflow({ ttl: 1_000, store: store.cache, classes }, compute);
    for (const id of [1, 1, 2]) expect(await runner.run(new Id(id))).toBe(value);

    expect(compute).toHaveBeenCalledTimes(3);
    expect(store.data.size).toBe(0);
    expect(log).toEqual([expect.stringContaining(where)]);
  });
});

describe('an entry is a miss', () => {
  async function afterChanging(change, options = {}) {
    const store = slowStore();
    const cache = { ttl: 1_000, store: store.cache, classes: [Money] };
    await cachedWorkflow(cache, () => new Money([12.5, 'EUR'])).runner.run(new Id(1));
    const [[key, raw]] = store.data;
    const stored = JSON.parse(raw);
    store.data.set(key, JSON.stringify({ ...stored, value: change(stored.value, key.slice(5)) }));
    return cachedWorkflow({ ...cache, ...options }, () => 'a miss').runner.run(new Id(1));
  }
  const sealed = (value) => (_, key) => {
    const body = JSON.stringify([Date.now(), Date.now(), value]);
    const checksum = createHash('sha256')
      .update(key + body, 'utf16le')
      .digest('base64url');
    return `tw1:${checksum.slice(0, 16)}:${body}`;
  };

  test('only if something is wrong with it', async () => {
    expect(await afterChanging((entry) => entry)).toEqual(new Money([12.5, 'EUR']));
    expect(await afterChanging(sealed(['Array', 1]))).toEqual([1]);
  });

  test('when any character is changed, or its end is cut off', async () => {
    const property = fc.asyncProperty(fc.nat(), fc.boolean(), async (place, cuts) => {
      const damage = (entry) => {
        const at = place % entry.length;
        return (
          entry.slice(0, at) + (cuts ? '' : `${entry[at] === '7' ? 8 : 7}${entry.slice(at + 1)}`)
        );
      };
      expect(await afterChanging(damage)).toBe('a miss');
    });
    await fc.assert(property, { seed: 34, numRuns: 200 });
  });

  test.each([
    ['foreign text', () => 'hello'],
    ['a foreign object', () => ({ value: 1, storedAt: Date.now() })],
    ['null', () => null],
    ['a later format', (entry) => entry.replace('tw2', 'tw3')],
    ['sealed for another key', (entry, key) => sealed(1)(entry, `${key}x`)],
    ['an unknown tag', sealed(['Function', 'return 1'])],
    ['an unknown class', sealed(['Instance', 'Function'])],
    ['a dangling reference', sealed(['Ref', 'length'])],
  ])('when it is %s', async (_, change) => {
    expect(await afterChanging(change)).toBe('a miss');
  });

  test('when its class is no longer known, or the version has changed', async () => {
    expect(await afterChanging((entry) => entry, { classes: [] })).toBe('a miss');
    expect(await afterChanging((entry) => entry, { version: '2' })).toBe('a miss');
  });
});

test('format 1, as committed, is read whole', async () => {
  const fixture = JSON.parse(
    readFileSync(new URL('../cache/fixtures/format-1.json', import.meta.url), 'utf8'),
  );
  jest.setSystemTime(fixture.now);
  const store = slowStore(new Map(Object.entries(fixture.entries)));
  const { readBack, expected } = await import('../cache/fixtures/format-1.js');
  expect(await readBack(store.cache, true)).toStrictEqual(expected);
});

test('a release with another output does not read the entries of the one before', async () => {
  const cache = { ttl: 60_000, store: slowStore().cache };
  const run = (output, value) =>
    cachedWorkflow(cache, () => value, { output }).runner.run(new Id(1));
  expect(await run(String, 'one')).toBe('one');
  expect(await run(String, 'a miss')).toBe('one');
  expect(await run(Number, 1)).toBe(1);
  expect(await run([Number], [2])).toEqual([2]);
  expect(await run(optional(Number), 3)).toEqual(Option.some(3));
});
