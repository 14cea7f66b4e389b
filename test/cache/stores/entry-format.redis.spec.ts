import { readFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { createCache } from 'cache-manager';
import fc from 'fast-check';
import { Keyv } from 'keyv';
import { captureLog } from '../support/harness.js';
import { useRedis } from '../support/redis.js';
import { Money } from '../support/values.js';
import { everything, expected, readBack } from './fixtures/format-2.js';
import { BY_ID, shop } from './support/shop.js';

const redis = useRedis();
captureLog();
afterEach(() => void jest.restoreAllMocks());

describe('format 2, as committed, is read whole', () => {
  const fixture = JSON.parse(
    readFileSync(new URL('fixtures/format-2.json', import.meta.url), 'utf8'),
  );
  async function expectWhole(store) {
    jest.spyOn(Date, 'now').mockReturnValue(fixture.now);
    const { results, dropped } = await readBack(store, true);
    expect(results).toStrictEqual(expected);
    expect([results[0].price.amount, dropped]).toEqual([1_250, 'a miss']);
  }

  test('from Redis', async () => {
    const client = await redis.client();
    for (const [key, value] of Object.entries(fixture.redis)) {
      await (typeof value === 'string' ? client.set(key, value) : client.hSet(key, value));
    }
    await expectWhole(redis.cache());
  });

  test('from another store', async () => {
    await expectWhole(
      createCache({ stores: [new Keyv({ store: new Map(Object.entries(fixture.keyv)) })] }),
    );
  });
});

describe('a damaged entry', () => {
  const withoutCodec = { ...everything };
  delete withoutCodec.price;
  const value = {
    ...withoutCodec,
    rows: [new Money(1), new Money(2)],
    index: new Map([[1, new Set([2])]]),
  };
  const PROTOTYPES = [
    Object,
    Array,
    Date,
    Map,
    Set,
    Buffer,
    Uint8Array,
    Float32Array,
    URL,
    RegExp,
    Money,
  ].map(({ name }) => name);

  async function setUp() {
    const one = shop(redis.cache(), { ...BY_ID, classes: [Money] }, { source: { price: value } });
    await one.get();
    const client = await redis.client();
    const [key] = await client.keys('*}');
    const raw = await client.get(key);
    async function readAfter(text) {
      await client.set(key, text);
      return one.cache.peek(one.runner, 1);
    }
    const withChecksum = (body) => {
      const checksum = crc32(body, crc32(key, crc32('prices')))
        .toString(16)
        .padStart(8, '0');
      return `{"value":"tw2:${checksum}","entry":${body}}`;
    };
    return { raw, body: JSON.stringify(JSON.parse(raw).entry), readAfter, withChecksum, client };
  }

  function expectPlain(item, seen = new Set()) {
    if (typeof item === 'function') throw new Error('A function was read.');
    if (typeof item !== 'object' || item === null || seen.has(item)) return;
    seen.add(item);
    const prototype = Object.getPrototypeOf(item);
    if (prototype !== null) expect(PROTOTYPES).toContain(prototype.constructor.name);
    const members = item instanceof Map || item instanceof Set ? [...item] : Object.values(item);
    for (const member of members) expectPlain(member, seen);
  }

  test('is a miss, whichever characters are changed, added or cut', async () => {
    const { raw, readAfter } = await setUp();
    expect((await readAfter(raw)).value).toStrictEqual(value);
    const edit = fc.tuple(
      fc.nat(raw.length - 1),
      fc.constantFrom(0, 1, 5, Infinity),
      fc.string({ maxLength: 3 }),
    );
    for (const [at, cut, added] of fc.sample(fc.noBias(edit), { seed: 43, numRuns: 600 })) {
      const damaged = raw.slice(0, at) + added + raw.slice(at + cut);
      if (damaged !== raw) expect((await readAfter(damaged)).hasValue).toBe(false);
    }
  });

  test('is a miss under another key', async () => {
    const { raw, client } = await setUp();
    const other = shop(redis.cache(), { ...BY_ID, classes: [Money] });
    await other.get(2);
    for (const key of await client.keys('*}')) await client.set(key, raw);
    expect(await other.get(2)).toBe(1);
  });

  test('under a valid checksum is a miss or plain data', async () => {
    const { body, readAfter, withChecksum } = await setUp();
    expect((await readAfter(withChecksum(body))).hasValue).toBe(true);
    const tokens = body.match(/"(?:[^"\\]|\\.)*"|[\w.-]+|./g);
    const atoms = tokens.flatMap((token, index) => (/^[[\],]$/.test(token) ? [] : index));
    const hostile = [
      '"__proto__"',
      '"constructor"',
      '"Function"',
      '1e999',
      '-1',
      '4294967295',
      'null',
      '[]',
      '{"length":1e9}',
      '{"__proto__":{"isAdmin":true}}',
      `${'['.repeat(20_000)}${']'.repeat(20_000)}`,
    ];
    const replacement = fc.constantFrom(...hostile, ...atoms.map((index) => tokens[index]));
    const edits = fc.array(fc.tuple(fc.constantFrom(...atoms), replacement), {
      minLength: 1,
      maxLength: 3,
    });

    const outcomes = new Set();
    for (const list of fc.sample(fc.noBias(edits), { seed: 44, numRuns: 1_500 })) {
      const damaged = list.reduce((all, [index, text]) => all.with(index, text), tokens);
      const found = await readAfter(withChecksum(damaged.join('')));
      outcomes.add(found.hasValue);
      expectPlain(found.value);
    }
    expect([outcomes.size, 'isAdmin' in {}]).toEqual([2, false]);
  });
});
