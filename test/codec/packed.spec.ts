// Below the store, so that damage needs no checksum and many thousands of cases stay quick.
import { isDeepStrictEqual } from 'node:util';
import { describe, expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { decode } from '../../lib/codec/decode.js';
import { encode } from '../../lib/codec/encode.js';
import { KnownClasses } from '../../lib/codec/known-classes.js';
import { pack, unpack } from '../../lib/codec/packed.js';
import { Money, supportedValue, Weight } from '../cache/support/values.js';
import { Box, boxCodec } from './support.js';

const touched = jest.fn();
class Account {
  constructor() {
    touched();
  }
  set balance(_) {
    touched();
  }
}
const account = (balance) =>
  Object.create(Account.prototype, { balance: { value: balance, enumerable: true } });

const classes = new KnownClasses([[Money, Weight, Account]], [boxCodec]);
const viaJson = (encoded) => JSON.parse(JSON.stringify(encoded));
const roundTrip = (value) => unpack(viaJson(pack(value, classes)), classes);

describe('a packed value comes back the same', () => {
  test('alone, and as the field of rows', () => {
    const property = fc.property(fc.array(supportedValue, { maxLength: 4 }), (values) => {
      const value = [values, values.map((amount) => new Money(amount)), values.map(() => ({}))];
      expect(isDeepStrictEqual(roundTrip(value), value)).toBe(true);
    });
    fc.assert(property, { seed: 41, numRuns: 1_500 });
  });

  test('with rows that refer to each other and to their list', () => {
    const rows = [new Money(0), new Money(0), new Money(0)];
    [rows, rows[0], new Date(1)].forEach((amount, i) => Object.assign(rows[i], { amount }));
    const [list, last] = roundTrip([rows, rows[2]]);
    expect(list[0].amount).toBe(list);
    expect(list[1].amount).toBe(list[0]);
    expect(last).toBe(list[2]);
  });

  test('with wide rows, each in its own order of keys', () => {
    const pairs = Array.from({ length: 40 }, (_, i) => [`column${i}`, i]);
    const rows = [pairs, pairs, pairs.toReversed()].map((some) => Object.fromEntries(some));
    expect(JSON.stringify(roundTrip(rows))).toBe(JSON.stringify(rows));
  });

  test('in many rows, where generated code is refused', () => {
    const rows = Array.from({ length: 20 }, (_, i) => ({ uncompiled: i, price: new Money(i) }));
    const compile = jest.spyOn(globalThis, 'Function').mockImplementation(function () {
      throw new EvalError('Code generation from strings disallowed for this context');
    });
    const [copy, refusals] = [roundTrip(rows), compile.mock.calls.length];
    compile.mockRestore();
    expect(refusals).toBeGreaterThan(0);
    expect(copy).toStrictEqual(rows);
  });

  test('in many rows, which are made by generated code', () => {
    const names = ['a"]; throw 1; //', '0', '', '\n', 'reader', '__proto__', 'balance'];
    const row = fc.tuple(fc.shuffledSubarray(names), fc.constantFrom(Object, Money, Account));
    const property = fc.property(row, supportedValue, ([keys, { prototype }], member) => {
      const rows = [];
      for (let i = 0; i < 20; i++) {
        const values = [member, i, null, rows, rows[i - 1]];
        const properties = ['id', ...keys].map((key, j) => [
          key,
          { value: values[(i + j) % 5], enumerable: true },
        ]);
        rows.push(Object.create(prototype, Object.fromEntries(properties)));
      }
      const copy = roundTrip(rows);
      expect(pack(copy, classes)).toEqual(pack(rows, classes));
      expect(Object.getPrototypeOf(copy[19])).toBe(prototype);
    });
    fc.assert(property, { seed: 43, numRuns: 200 });
    expect(touched).not.toHaveBeenCalled();
  });

  test('at the greatest depth, through rows', () => {
    const value = Array.from({ length: 128 }).reduce((inner) => [new Money(inner)], undefined);
    expect(roundTrip(value)).toEqual(value);
    expect(() => pack([value], classes)).toThrow('256 levels');
  });

  test('with no constructor or setter called, and __proto__ as data', () => {
    const odd = () => JSON.parse('{ "__proto__": { "isAdmin": true } }');
    const [accounts, objects] = roundTrip([
      [account(1), account(2)],
      [odd(), odd()],
    ]);
    expect(accounts.map((one) => one.balance)).toEqual([1, 2]);
    expect(objects.map((one) => [one.isAdmin, Object.keys(one)])).toEqual(
      Array(2).fill([undefined, ['__proto__']]),
    );
    expect(touched).not.toHaveBeenCalled();
  });
});

test('the notation is as the docs give it', () => {
  const value = { one: new Money(5), list: [new Money(5), new Money(new Box(/a/g))] };
  expect(pack(value, classes)).toEqual([
    [1, [0, 5], ['Rows', 0, 5, ['Codec', 'Box', ['Builtin', 'RegExp', '0/g/a']]]],
    ['Instance', 'Money', 'amount'],
    ['Object', 'one', 'list'],
  ]);
});

test.each([
  ['rows with no columns', [['Rows', 0], ['Object']]],
  [
    'half a row',
    [
      ['Rows', 0, 1, 2, 3],
      ['Object', 'a', 'b'],
    ],
  ],
  ['a record that is short', [[0], ['Object', 'a']]],
  [
    'a layout that is missing',
    [
      ['Rows', 'length', 1],
      ['Object', 'a'],
    ],
  ],
  ['an unknown class', [1, ['Instance', 'Function']]],
  ['a reference to a value that its codec has yet to make', [['Codec', 'Box', ['Ref', 0]]]],
  ['a length in place of bytes', [['Builtin', 'ArrayBuffer', ['Object', 'length', 2 ** 31]]]],
  ['half a number', [['Builtin', 'Float64Array', 'AAAA']]],
  [
    'great depth',
    JSON.parse(`[${'["Rows",0,'.repeat(50_000)}1${']'.repeat(50_000)},["Bare","a"]]`),
  ],
])('it refuses %s', (_, packed) => {
  expect(() => unpack(packed, classes)).toThrow(/malformed|not known|threw in decode/);
});

test('a known class whose state is hidden is never revived from properties', () => {
  class Secret {
    #code = 1;
    read = () => this.#code;
  }
  const types = [Number, String, Map, URL, Secret];
  for (const { name } of types) {
    const packed = [['Instance', name, 'size', 1]];
    expect(() => unpack(packed, new KnownClasses([types]))).toThrow('not known');
  }
});

describe.each([
  ['packed', pack, unpack],
  ['format 1', encode, decode],
])('damage to a %s value', (_, write, read) => {
  const shared = new Money(1.5);
  const sample = JSON.stringify(
    write(
      {
        rows: [account(shared), account(2n), account(new Box([shared, undefined]))],
        index: new Map([[new Date(1), new Set([{ a: NaN }, Object.create(null)])]]),
        platform: [new URL('https://shop.example/'), /a/g, Int16Array.of(1), Buffer.from('a')],
      },
      classes,
    ),
  );
  const tokens = sample.match(/"[^"]*"|[^[\],]+/g).map((token) => JSON.parse(token));
  const piece = fc.oneof(
    fc.constantFrom(...tokens),
    fc.constantFrom(
      '__proto__',
      'constructor',
      'length',
      'Function',
      -1,
      0.5,
      2 ** 32 - 2,
      null,
      {},
    ),
  );
  const edit = fc.tuple(fc.nat(), fc.nat(), fc.nat(2), fc.option(piece), fc.nat());
  const arraysIn = (node) => (Array.isArray(node) ? [node, ...node.flatMap(arraysIn)] : []);
  const prototypes = new Set([
    null,
    ...[Object, Array, Map, Set, Date, URL, RegExp, Int16Array, Buffer, Money, Account, Box].map(
      (type) => type.prototype,
    ),
  ]);

  /** How many objects and members a value has, each of which must be plain data. */
  function countParts(value, seen = new Set()) {
    if (typeof value === 'function' || typeof value === 'symbol') throw new Error('Not data.');
    if (typeof value !== 'object' || value === null || seen.has(value)) return 1;
    seen.add(value);
    if (!prototypes.has(Object.getPrototypeOf(value))) throw new Error('An unknown class.');
    const isCollection = Array.isArray(value) || value instanceof Set || value instanceof Map;
    const members =
      value instanceof Box ? [value.content] : isCollection ? [...value] : Object.values(value);
    return members.reduce((sum, member) => sum + countParts(member, seen), 1);
  }

  test('is refused, or gives plain data that is no larger than its text', () => {
    const outcomes = { refused: 0, read: 0 };
    const property = fc.property(fc.array(edit, { minLength: 1, maxLength: 3 }), (edits) => {
      const damaged = JSON.parse(sample);
      for (const [which, where, cut, token, other] of edits) {
        const arrays = arraysIn(damaged);
        const array = arrays[which % arrays.length];
        const added = viaJson(token ?? arrays[other % arrays.length]);
        array.splice(where % (array.length + 1), cut, ...(other % 4 === 0 ? [] : [added]));
      }
      let value;
      try {
        value = read(viaJson(damaged), classes);
      } catch {
        return void outcomes.refused++;
      }
      outcomes.read++;
      expect(countParts(value)).toBeLessThanOrEqual(JSON.stringify(damaged).length);
    });
    fc.assert(property, { seed: 42, numRuns: 5_000 });

    expect(Math.min(outcomes.refused, outcomes.read)).toBeGreaterThan(300);
    expect(touched).not.toHaveBeenCalled();
    expect(Object.keys(Object.prototype)).toEqual([]);
  });
});
