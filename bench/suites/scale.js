import { strictEqual } from 'node:assert';
import { isolated, median } from '../support/isolate.js';
import { printTable } from '../support/table.js';

/** Each step takes the one before it and one from half as far in. Every other step is async. */
function shapeOf(size) {
  const shape = { steps: {}, needs: {} };
  const nameOf = (index) => (index < 0 ? 'input' : `s${index}`);
  for (let index = 0; index < size; index++) {
    shape.needs[nameOf(index)] = [nameOf(index - 1), nameOf((index >> 1) - 1)];
    shape.steps[nameOf(index)] =
      index % 2 ? async ({ n }) => ({ n: n + 1 }) : ({ n }) => ({ n: n + 1 });
  }
  return shape;
}

export async function time(size, quick) {
  const { moduleFor, runnerOf } = await import('../support/nest.js');
  const milliseconds = async (repeats, prepare, work) => {
    const samples = [];
    while (samples.length < (quick ? 1 : repeats)) {
      const prepared = prepare();
      const start = performance.now();
      await work(prepared);
      samples.push(performance.now() - start);
    }
    return median(samples);
  };
  let runner;
  const start = await milliseconds(
    90_000 / size,
    () => moduleFor(shapeOf(size)),
    async (module) => (runner = await runnerOf(module)),
  );
  const run = await milliseconds(
    2_000_000 / size,
    () => ({ n: 0 }),
    async (input) => strictEqual((await runner.run(input)).n, size),
  );
  return { start, run };
}

export async function report({ quick }) {
  const rows = [];
  for (const steps of [100, 1_000, 10_000, 30_000]) {
    const rounds = [];
    while (rounds.length < (quick ? 1 : 3)) {
      rounds.push(await isolated(import.meta.url, 'time', steps, quick));
    }
    const [start, run] = ['start', 'run'].map((key) => Math.min(...rounds.map((one) => one[key])));
    rows.push({
      steps,
      'app start, ms': start,
      'µs a step': (start * 1e3) / steps,
      'run, µs': run * 1e3,
      'ns a step': (run * 1e6) / steps,
    });
  }
  printTable('Checking, compiling and running, by size', rows);
}
