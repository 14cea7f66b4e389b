import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { optional, TwPriority } from 'nestjs-typed-workflow';
import { chain, component, type } from './graphs.js';
import { serveWorkflow } from './serve.js';

async function draw(components: unknown[], options?: object) {
  const served = await serveWorkflow(components, options);
  const page = await served.get('/workflows');
  const rectangles = (kind: string) => {
    const pattern = `class="${kind}[^>]*translate\\((\\S+) (\\S+)\\)">\\s*(?:<title>(.*?)</title>)?\\s*<rect[^>]* width="(.*?)" height="(.*?)"`;
    return [...page.html.matchAll(new RegExp(pattern, 'g'))].map(
      ([, x, y, name, width, height]) => ({
        name,
        left: +x!,
        top: +y!,
        right: +x! + +width!,
        bottom: +y! + +height!,
        middle: Math.round(+y! + +height! / 2),
      }),
    );
  };
  const [, width = 0, height = 0] =
    /class="graph" width="(\d+)" height="(\d+)"/.exec(page.html) ?? [];
  const steps = rectangles('node step');
  const step = (method: string) => steps.find(({ name }) => name!.endsWith(`.${method}`))!;
  return { ...served, ...page, rectangles, steps, step, width: +width, height: +height };
}

it('puts steps that can run side by side in one row, below those of higher priority', async () => {
  const steps = component('S', {
    near: { gives: 'A' },
    far: { gives: 'B' },
    further: { takes: ['B'], gives: 'C' },
    join: { takes: ['A', 'C'] },
    check: { priority: TwPriority.High },
    mail: { priority: TwPriority.Low },
  });
  const { step, text } = await draw([steps]);

  const rows = ['check', 'far', 'further', 'join', 'mail'].map((name) => step(name).middle);
  expect(rows).toEqual([...new Set(rows)].sort((a, b) => a - b));
  expect(step('near').middle).toBe(step('far').middle);
  expect(text).toContain('high priority medium priority low priority');
});

it("shows each step's priority and policies, and the workflow's settings", async () => {
  const steps = component('S', {
    load: { gives: 'A' },
    call: {
      takes: ['A'],
      gives: 'B',
      priority: TwPriority.High,
      timeout: 1500,
      retry: { attempts: 3 },
      policy: { execute: async (call) => call({}) },
      fallback: () => 1,
      compensate: 'undo',
    },
    spare: { gives: 'C' },
  });
  Object.assign(steps.prototype, { undo() {} });
  const { text } = await draw([steps], {
    output: type('B'),
    prune: true,
    concurrency: 4,
    timeout: 9000,
  });

  expect(text).toContain('2 steps 1 pruned 4 at once timeout 9 s');
  expect(text).toContain('S call high priority timeout 1.5 s 3 tries policy fallback undo');
  expect(text).toContain('S.load nothing A needed at high priority');
  expect(text).toContain('Pruned: S.spare');
});

it('turns a very broad graph on its side', async () => {
  const names = Array.from({ length: 49 }, (_, i) => `T${i}`);
  const parts = Object.fromEntries(names.map((name) => [`get${name}`, { gives: name }]));
  const { step, width } = await draw([component('S', { ...parts, join: { takes: names } })]);

  expect(step('join').left).toBeGreaterThan(step('getT0').right);
  expect(width).toBeLessThan(600);
});

it('draws any graph inside its frame, with nothing on top of anything else', async () => {
  const plannedStep = fc.record({
    takes: fc.array(fc.nat(), { maxLength: 4 }),
    priority: fc.constantFrom(...Array(8).fill(TwPriority.Medium), ...Object.values(TwPriority)),
    name: fc.stringMatching(/^[a-zW]{1,40}$/),
  });
  const property = fc.asyncProperty(
    fc.array(plannedStep, { minLength: 1, maxLength: 30, size: 'max' }),
    async (plan) => {
      // Type 0 is the input. A step may take one type twice, and the output takes what is left over.
      const takes = plan.map((step, i) => step.takes.map((pick) => `T${pick % (i + 1)}`));
      const spare = [...Array(plan.length + 1).keys()]
        .map((i) => `T${i}`)
        .filter((name) => !takes.flat().includes(name));
      const steps = plan.map(({ name, priority }, i) => [
        name + i,
        { takes: takes[i], gives: `T${i + 1}`, priority },
      ]);
      const options = { input: type('T0'), output: spare.map((name) => optional(type(name))) };
      const {
        app,
        html,
        rectangles,
        steps: boxes,
        width,
        height,
      } = await draw([component('S', Object.fromEntries(steps))], options);
      await app.close();

      expect(html).not.toMatch(/NaN|Infinity|undefined/);
      expect(boxes).toHaveLength(plan.length);
      expect(rectangles('label')).toHaveLength(takes.flat().length + spare.length);
      const all = [...rectangles('node'), ...rectangles('label')];
      expect(
        all.filter((a) => a.left < 0 || a.top < 0 || a.right > width || a.bottom > height),
      ).toEqual([]);
      const overlap = (a, b) =>
        a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
      expect(all.filter((a) => all.some((b) => overlap(a, b)))).toEqual([]);
    },
  );
  await fc.assert(property, { seed: 5, numRuns: 40 });
});

describe('a graph past the limits', () => {
  const NOTICE = /too large to lay out .* The limits are 200 steps, and edges that span 1,000 rows/;

  it('is drawn at 200 steps, and listed at 201', async () => {
    expect((await draw([chain(200)])).steps).toHaveLength(200);

    const { steps, text, status } = await draw([chain(201)]);
    expect([status, steps]).toEqual([200, []]);
    expect(text).toMatch(NOTICE);
    expect(text).toContain('Chain.s200 T199 nothing');
  });

  it('can be one of few steps and many long edges', async () => {
    const { steps, text } = await draw([chain(100, ['In'])], { input: type('In') });
    expect(steps).toEqual([]);
    expect(text).toMatch(NOTICE);
  });

  it('still shows its runs, in at most 500 rows that include the failure', async () => {
    const failing = component('Last', {
      fail: { priority: TwPriority.Low, run: () => Promise.reject(new Error('No')) },
    });
    const { runner, openRun, text } = await draw([chain(9_999), failing]);
    expect(text).toContain('These are the first 500 of 10,000 steps.');
    await expect(runner.run()).rejects.toThrow('No');

    const run = await openRun();
    expect(Object.keys(run.rows)).toHaveLength(500);
    expect(run.rows.fail).toContain('Error: No');
    expect(run.text).toContain('The critical path has 10,000 steps');
  });
});
