import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import { WorkflowCache } from 'nestjs-typed-workflow';
import { cachedWorkflow, Id } from './support/harness.js';

test('invalidated tags take about as much memory with 40 workflows as with one', async () => {
  const script = fileURLToPath(new URL('support/tag-heap-process.js', import.meta.url));
  async function growthWith(workflows) {
    const { stdout } = await promisify(execFile)(process.execPath, [
      '--expose-gc',
      script,
      workflows,
    ]);
    return Number(stdout);
  }
  const one = await growthWith('1');
  expect(one).toBeGreaterThan(1_000_000);
  expect(await growthWith('40')).toBeLessThan(1.5 * one);
});

test('an invalidation reaches only the runners of its WorkflowCache, whatever others they share', async () => {
  const [a, b, c] = [0, 0, 0].map(
    (runs) => cachedWorkflow({ ttl: 60_000, tags: () => ['all'] }, () => ++runs).runner,
  );
  async function runsAfterInvalidating(...runners) {
    await new WorkflowCache(runners).invalidateTags('all');
    return Promise.all([a, b, c].map((runner) => runner.run(new Id(1))));
  }

  expect(await runsAfterInvalidating(a, b, c)).toEqual([1, 1, 1]);
  expect(await runsAfterInvalidating(a, b)).toEqual([2, 2, 1]);
  expect(await runsAfterInvalidating(a, c)).toEqual([3, 2, 2]);
  expect(await runsAfterInvalidating(a, a)).toEqual([4, 2, 2]);
  expect(await runsAfterInvalidating(c, b, a)).toEqual([5, 3, 3]);
});
