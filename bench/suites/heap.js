import { deepStrictEqual } from 'node:assert';
import { isolated } from '../support/isolate.js';
import { page } from '../support/shapes.js';
import { printTable } from '../support/table.js';

/** The heap in megabytes after each fifth of the runs. A tenth fail, and a tenth are aborted. */
export async function heapSizes(runs) {
  const { moduleFor, runnerOf } = await import('../support/nest.js');
  const failure = new Error('down');
  const stock = (query) =>
    query.sku % 10 === 0 ? Promise.reject(failure) : page.steps.stock(query);
  const shape = {
    steps: { ...page.steps, stock },
    needs: { ...page.needs, product: ['query', 'signal'] },
  };
  const runner = await runnerOf(moduleFor(shape, { timeout: 60_000 }));
  const longLived = new AbortController();
  const outcomes = { done: 0, failed: 0, aborted: 0 };

  async function runOne(id) {
    const controller = id % 10 === 1 ? new AbortController() : longLived;
    const run = runner.run({ id }, { signal: controller.signal });
    if (controller !== longLived) controller.abort('aborted');
    outcomes[
      await run.then(
        () => 'done',
        (error) => (error === failure ? 'failed' : error),
      )
    ]++;
  }

  const sizes = {};
  for (let done = 100; done <= runs; done += 100) {
    await Promise.all(Array.from({ length: 100 }, (_, id) => runOne(id)));
    if (done % (runs / 5) > 0) continue;
    await new Promise(setImmediate);
    globalThis.gc();
    sizes[done.toLocaleString('en') + ' runs'] = process.memoryUsage().heapUsed / 1e6;
  }
  deepStrictEqual(outcomes, { done: runs * 0.8, failed: runs / 10, aborted: runs / 10 });
  return sizes;
}

export async function report({ quick }) {
  const sizes = await isolated(import.meta.url, 'heapSizes', quick ? 5_000 : 1_000_000);
  printTable('Heap in MB, with failures and aborts among the runs', [sizes]);
}
