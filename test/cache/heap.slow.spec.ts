import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';

test('a million distinct keys, failing ones too, leave the heap flat', async () => {
  const script = fileURLToPath(new URL('support/heap-process.js', import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, ['--expose-gc', script]);
  const sizes = JSON.parse(stdout);

  expect(sizes).toHaveLength(10);
  // A leak of as little as one pointer a key would be 7 MB.
  expect(Math.max(...sizes) - sizes[0]).toBeLessThan(2_000_000);
}, 300_000);
