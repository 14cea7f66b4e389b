import { afterEach, expect, jest, test } from '@jest/globals';
import {
  optional,
  token,
  TwPriority,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { withValues } from 'nestjs-typed-workflow/testing';
import { startApp } from '../support/app.js';
import { errorOf } from './golden.js';
import { build, component } from './shop.js';

const LENGTH = 10_000;
const types = Array.from({ length: LENGTH + 1 }, (_, i) => token<number>(`T${i}`));
const ends = { input: types[0]!, output: types[LENGTH]! };

afterEach(() => void jest.restoreAllMocks());

/** Declared last step first, so that any walk of the graph goes to its full depth. */
function chain(optionsAt: (index: number) => object = () => ({})) {
  const steps = Array.from({ length: LENGTH }, (_, i) => [
    `s${i}`,
    { params: [types[i]], returns: types[i + 1], run: (n) => n + 1, ...optionsAt(i) },
  ]);
  return component('Chain', Object.fromEntries(steps.reverse()));
}

test('a chain of 10,000 steps compiles and runs in a Nest app', async () => {
  const app = await startApp({
    imports: [TypedWorkflowModule.forFeature(ends)],
    providers: [chain()],
  });
  expect(await app.get(WorkflowRunner).run(0)).toBe(LENGTH);
});

test('so does an async one whose last step pulls all the others into its phase', async () => {
  const last = (i) => (i === LENGTH - 1 ? TwPriority.High : TwPriority.Low);
  const runner = build([chain((i) => ({ run: async (n) => n + 1, priority: last(i) }))], ends);
  expect(await runner.run(0)).toBe(LENGTH);
  expect(new Set(runner.describe().steps.map(({ phase }) => phase))).toEqual(new Set(['high']));
});

test('it can be skipped, pruned, drawn and cut short', async () => {
  jest.spyOn(console, 'log').mockImplementation(() => {});
  const runner = build([chain()], { ...ends, input: optional(ends.input), prune: true });
  await expect(runner.run(undefined)).rejects.toMatchObject({ code: 'OUTPUT_SKIPPED' });
  expect(runner.toMermaid().match(/->/g)).toHaveLength(LENGTH + 1);
  expect(await withValues(runner, [[types[LENGTH - 5]!, 0]]).run(0)).toBe(5);
});

test('a cycle of 10,000 steps is printed whole', async () => {
  const cycle = chain((i) => (i === 0 ? { params: [types[LENGTH]] } : {}));
  const { problems } = await errorOf(() => build([cycle]));
  expect(problems.map(({ code }) => code)).toEqual(['CYCLE']);
  expect(new Set(problems[0]!.message.match(/Chain\.s\d+ needs/g)).size).toBe(LENGTH);
});

test('10,000 broken links are all reported in a Nest app', async () => {
  const broken = chain((i) => ({ params: [token(`Missing${i}`)], returns: [] }));
  const { problems } = await errorOf(() =>
    startApp({ imports: [TypedWorkflowModule.forFeature()], providers: [broken] }),
  );
  expect(problems.filter(({ code }) => code === 'MISSING_PRODUCER')).toHaveLength(LENGTH);
});
