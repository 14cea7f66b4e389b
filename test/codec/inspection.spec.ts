// What the cache asks about a value. Its own suites test what it does with the answers.
import { EventEmitter, on } from 'node:events';
import { Socket } from 'node:net';
import { PassThrough, Readable, Writable } from 'node:stream';
import { isDeepStrictEqual } from 'node:util';
import { describe, expect, jest, test } from '@jest/globals';
import { StreamableFile } from '@nestjs/common';
import fc from 'fast-check';
import { Subject } from 'rxjs';
import { Codecs } from '../../lib/codec/codecs.js';
import { copyOf } from '../../lib/codec/copy.js';
import { singleUsePartOf } from '../../lib/codec/single-use.js';
import { sizeOf } from '../../lib/codec/size.js';
import { Money, supportedValue } from '../cache/support/values.js';
import { Box, boxCodec } from './support.js';

describe('a copy', () => {
  test('equals the original', () => {
    const property = fc.property(supportedValue, (value) =>
      isDeepStrictEqual(copyOf(value), value),
    );
    fc.assert(property, { seed: 43, numRuns: 500 });
  });

  test('does not change with it', () => {
    const url = new URL('https://shop.example/1');
    const original = Object.freeze({
      box: new Box([1]),
      url,
      bytes: Buffer.of(1),
      at: new Date(1),
    });
    const copy = copyOf(original, [boxCodec]);
    original.box.content[0] = original.bytes[0] = original.at.setTime(2);
    url.pathname = '/2';
    expect([copy.box.content[0], copy.bytes[0], +copy.at, copy.url.pathname]).toEqual([
      1,
      1,
      1,
      '/1',
    ]);
  });

  test('has the same constants', () => {
    class Currency {
      static EUR = new Currency();
      code = 'EUR';
    }
    const ASCENDING = Object.freeze({ order: 1 });
    const copy = copyOf([Currency.EUR, ASCENDING]);
    expect(copy[0]).toBe(Currency.EUR);
    expect(copy[1]).toBe(ASCENDING);
  });
});

describe('what can be used only once', () => {
  test.each([
    ['a stream', () => Readable.from(['a'])],
    ['a stream', () => new Writable()],
    ['a stream', () => new PassThrough()],
    ['a stream', () => new ReadableStream()],
    ['a stream', () => new ReadableStream().getReader()],
    ['a stream', () => new WritableStream()],
    ['a stream', () => new TransformStream()],
    ['a StreamableFile', () => new StreamableFile(Buffer.from('a'))],
    ['a Response', () => new Response('a')],
    ['an iterator', () => [1].values()],
    ['an iterator', () => 'a'.matchAll(/a/g)],
    ['an iterator', function* () {}],
    ['an iterator', async function* () {}],
    ['an iterator', () => on(new EventEmitter(), 'row')],
    ['an iterator', () => ({ next: () => ({ done: true }) })],
  ])('is found, alone or nested: %s (%#)', (noun, make) => {
    expect(singleUsePartOf(make(), 'result')).toBe(`result is ${noun}`);
    expect(singleUsePartOf([new Money(new Map([[1, { file: make() }]]))], 'result')).toBe(
      `result[0].amount.values()[…].file is ${noun}`,
    );
  });

  test('is not what only looks like it', () => {
    class Page {
      next() {}
      *[Symbol.iterator]() {}
    }
    class Film {
      getWriter() {}
    }
    const pool = Object.assign(new EventEmitter(), { log: new Writable() });
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const getter = jest.fn();
    const lazy = Object.defineProperty({}, 'file', { get: getter, enumerable: true });
    const values = [new Page(), new Film(), new Subject(), new Blob(['a']), { next: 2 }, lazy];
    const ring = [...values, { pool, socket: new Socket() }, [proxy]];
    ring.push(ring);
    expect(singleUsePartOf(ring, 'result')).toBeUndefined();
    expect(getter).not.toHaveBeenCalled();
  });

  test('is found beside a list too long to look through', () => {
    const result = { rows: new Array(2 ** 32 - 1), export: { csv: [Readable.from([])] } };
    expect(singleUsePartOf(result, 'result')).toBe('result.export.csv[0] is a stream');
  });
});

describe('the estimate of size', () => {
  const MB = 1_000_000;
  test.each([
    ['text', () => ['x'.repeat(MB)]],
    ['two-byte text', () => new Money('€'.repeat(MB / 2))],
    ['bytes', () => new Map([[1, new Float64Array(MB / 8)]])],
    ['a shared part', () => Array(10).fill(Buffer.alloc(MB))],
    ['numbers', () => Array(MB / 8).fill(1)],
    ["a codec's data", () => new Set([new Box('x'.repeat(MB))])],
  ])('counts %s', (_, make) => {
    expect(sizeOf(make(), Codecs.from([boxCodec])) / MB).toBeCloseTo(1);
  });

  test('ends on a cycle, great depth and a codec without end', () => {
    const ring = [new Box(1)];
    ring.push(Array.from({ length: 50_000 }).reduce((inner) => [inner], ring));
    const endless = { ...boxCodec, encode: () => [new Box(1), new Box(2)] };
    expect(sizeOf(ring, Codecs.from([endless]))).toBeGreaterThan(50_000 * 8);
  });
});
