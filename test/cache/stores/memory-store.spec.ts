import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describe, expect, test } from '@jest/globals';
import { shop } from './support/shop.js';

async function measure(what: string) {
  const script = fileURLToPath(new URL('support/memory-process.js', import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, ['--expose-gc', script, what]);
  return JSON.parse(stdout);
}

test('results past their own ttl are freed with no further call, and the process can end', async () => {
  expect(await measure('expiry')).toEqual({ expired: 0, live: 100 });
});

test('the heap stays bounded over a million invalidated tags, and no old result comes back', async () => {
  const { sizes, runs } = await measure('tags');
  expect(Math.max(...sizes) - sizes[0]).toBeLessThan(10e6);
  expect(runs).toBe(2);
});

describe('maxBytes', () => {
  const ofSize = (bytes, options = {}) =>
    shop(
      undefined,
      { storeTimeout: undefined, maxBytes: 100_000, ...options },
      { source: { price: Buffer.alloc(bytes) } },
    );
  async function keptOf(one, ids) {
    const found = await Promise.all(ids.map((id) => one.cache.peek(one.runner, id)));
    return ids.filter((_, index) => found[index].hasValue);
  }

  test('drops what was used least recently', async () => {
    const one = ofSize(30_000);
    for (const id of [1, 2, 3, 1, 4]) await one.get(id);
    expect(await keptOf(one, [1, 2, 3, 4])).toEqual([1, 3, 4]);
  });

  test('leaves maxEntries in force', async () => {
    const one = ofSize(1, { maxEntries: 2 });
    for (const id of [1, 2, 3]) await one.get(id);
    expect(await keptOf(one, [1, 2, 3])).toEqual([2, 3]);
  });

  test('does not keep a larger result, nor the one that it replaces, and drops no other', async () => {
    const one = ofSize(1);
    for (const id of [1, 2]) await one.get(id);
    await one.cache.set(one.runner, 1, Buffer.alloc(200_000));
    expect(await keptOf(one, [1, 2])).toEqual([2]);
  });
});
