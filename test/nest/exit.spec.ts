import { execFile } from 'node:child_process';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';

// The child loads the built package, which `npm test` makes first.
test('a process exits by itself after app.close(), whatever was in flight', async () => {
  const app = join(dirname(expect.getState().testPath!), 'fixtures/busy-app.js');
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [app], {
    timeout: 50_000,
  });

  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual({
    'run timeout': 'CLOSED',
    'step timeout': 'CLOSED',
    retry: 'CLOSED',
    store: 'CLOSED',
    refresh: 'cached',
    loads: 2,
  });
});
