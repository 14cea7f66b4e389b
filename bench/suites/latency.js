import { strictEqual } from 'node:assert';
import { setTimeout } from 'node:timers/promises';
import { isolated, median } from '../support/isolate.js';
import { percent, printTable } from '../support/table.js';

// Three lanes whose slow steps fall on different levels, then a join.
const LEVELS = [
  { a1: [120, 'input'], b1: [20, 'input'], c1: [40, 'input'] },
  { a2: [20, 'a1'], b2: [130, 'b1'], c2: [30, 'c1'] },
  { a3: [30, 'a2'], b3: [20, 'b2'], c3: [110, 'c2'] },
  { join: [20, 'a3', 'b3', 'c3'] },
];

const steps = {};
const needs = {};
for (const [name, [ms, ...own]] of LEVELS.flatMap(Object.entries)) {
  needs[name] = own;
  // A step's result is the length of the longest path that ends with it.
  steps[name] = (...before) => setTimeout(ms, Math.max(...before) + ms);
}
const CRITICAL_PATH = 200;

const CONTESTANTS = {
  async ours() {
    const { moduleFor, runnerOf } = await import('../support/nest.js');
    const runner = await runnerOf(moduleFor({ steps, needs }));
    return () => runner.run(0);
  },
  'Promise.all, level by level': () => async () => {
    const results = { input: 0 };
    const run = async (name) =>
      (results[name] = await steps[name](...needs[name].map((need) => results[need])));
    for (const level of LEVELS) await Promise.all(Object.keys(level).map(run));
    return results.join;
  },
};

export async function time(contestant, quick) {
  const run = await CONTESTANTS[contestant]();
  const samples = [];
  while (samples.length < (quick ? 1 : 15)) {
    const start = performance.now();
    strictEqual(await run(), CRITICAL_PATH);
    samples.push(performance.now() - start);
  }
  return median(samples);
}

export async function report({ quick }) {
  const rows = [];
  for (const contestant of Object.keys(CONTESTANTS)) {
    const ms = await isolated(import.meta.url, 'time', contestant, quick);
    rows.push({ contestant, ms, 'of the critical path': percent(ms / CRITICAL_PATH) });
  }
  printTable(`Ten steps of uneven latency, with a critical path of ${CRITICAL_PATH} ms`, rows);
}
