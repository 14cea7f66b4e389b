import { ok } from 'node:assert';
import { inRounds, isolated } from '../support/isolate.js';
import { page } from '../support/shapes.js';
import { printTable } from '../support/table.js';
import { microseconds } from '../support/timing.js';

const PLAIN = 'nothing more';
const CASES = {
  [PLAIN]: {},
  waitForSteps: { settings: { waitForSteps: true } },
  "a caller's signal": { options: { signal: new AbortController().signal } },
  'a step that takes a signal': { needs: { product: ['query', 'signal'] } },
  'a step that takes a StepContext': { needs: { product: ['query', 'context'] } },
  'a request-scoped component': { scope: 'REQUEST' },
  'an events$ subscriber (22 events)': { subscribes: true },
};

export async function time(name, quick) {
  const { Scope } = await import('@nestjs/common');
  const { moduleFor, runnerOf } = await import('../support/nest.js');
  const { needs, scope, settings, options, subscribes } = CASES[name];
  const shape = { ...page, needs: { ...page.needs, ...needs } };
  const runner = await runnerOf(moduleFor(shape, { scope: Scope[scope], ...settings }));
  let events = 0;
  if (subscribes) runner.events$.subscribe(() => events++);

  const µs = await microseconds(() => runner.run(page.input, options), page.expected, quick);
  ok(!subscribes || (events > 0 && events % 22 === 0));
  return µs;
}

export async function report({ quick }) {
  const µs = await inRounds(quick ? 1 : 7, Object.keys(CASES), (name) =>
    isolated(import.meta.url, 'time', name, quick),
  );
  const rows = Object.entries(µs).map(([name, time]) => ({
    'the page shape with': name,
    µs: time,
    added: time - µs[PLAIN],
  }));
  printTable('What features cost', rows);
}
