import { beforeAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { decode } from '../../lib/codec/decode.js';
import { encode } from '../../lib/codec/encode.js';
import { KeyWriter } from '../../lib/codec/key-writer.js';
import { KnownClasses } from '../../lib/codec/known-classes.js';
import { Money, supportedValue, Weight } from '../cache/support/values.js';
import { releasedUrl } from '../support/released.js';
import { Box, boxCodec } from './support.js';

const released = {};
beforeAll(async () => {
  for (const file of ['decode', 'encode', 'key-writer', 'known-classes']) {
    Object.assign(released, await import(new URL(`cache/values/${file}.js`, releasedUrl()).href));
  }
  released.classes = new released.KnownClasses([Money, Weight]);
});

const classes = new KnownClasses([[Money, Weight]], [boxCodec]);

test('keys and stored data are those of the release, beside a codec for another class', () => {
  const [ours, theirs] = [new KeyWriter(true, [boxCodec]), new released.KeyWriter(true)];
  const property = fc.property(supportedValue, fc.constantFrom(undefined, Money), (one, type) => {
    const stored = JSON.stringify(released.encode([one, one], released.classes));
    expect(JSON.stringify(encode([one, one], classes))).toBe(stored);
    expect(JSON.stringify(encode(decode(JSON.parse(stored), classes), classes))).toBe(stored);
    expect(ours.write(one, type)).toBe(theirs.write(one, type));
  });
  fc.assert(property, { seed: 44, numRuns: 1_500 });
});

test.each([
  ["a codec's value", new Box(1), boxCodec],
  [
    'a codec for a class that it knows',
    new Money(1),
    { ...boxCodec, type: Money, encode: () => 1 },
  ],
  ['a URL', new URL('https://shop.example/'), boxCodec],
  ['a typed array', Int8Array.of(1), boxCodec],
])('the release refuses %s', (_, value, codec) => {
  const stored = encode({ rows: [value] }, new KnownClasses([[Money]], [codec]));
  expect(() => released.decode(stored, released.classes)).toThrow('malformed');
});
