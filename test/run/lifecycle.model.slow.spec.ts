// Plays random orders of events against a run, and after each compares it with a model of the tables
// in docs/architecture.md.
import { getEventListeners } from 'node:events';
import { expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { StepContext, token, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { startApp } from '../support/app.js';
import { deferred, flush, watch } from '../support/async.js';
import { component, eventsOf, useFakeClock, workflow } from './kit.js';

useFakeClock();

// For a longer search: SEED=1 RUNS=5000 npm run jest -- test/run/lifecycle.model
const seed = Number(process.env.SEED ?? 20_261_224);
const numRuns = Number(process.env.RUNS ?? 400);

const [TICK, LIMIT, TIMEOUT] = [10, 23, 47];
const Out = token('Out');

const scenarios = fc.record({
  waitForSteps: fc.constantFrom(undefined, false, true, true, LIMIT),
  hasTimeout: fc.boolean(),
  steps: fc.array(
    fc.record({
      hasUndo: fc.constantFrom(false, false, true),
      /** Whether it rejects as soon as its signal aborts. */
      obeysAbort: fc.boolean(),
      /** The run that it starts, and does not wait for. */
      inner: fc.constantFrom('none', 'obeys', 'ignores'),
    }),
    { minLength: 1, maxLength: 3 },
  ),
  events: fc.array(
    fc.tuple(
      fc.constantFrom(
        ...['succeed', 'succeed', 'succeed', 'succeed', 'throw', 'innerEnds', 'undoEnds'],
        ...['tick', 'tick', 'tick', 'abort', 'close'],
      ),
      fc.nat(2),
    ),
    { maxLength: 16, size: 'max' },
  ),
});

/** What the run should do. Work is named `step 0`, `inner 0` and so on. */
class Model {
  state = 'running';
  error: unknown = undefined;
  isAborted = false;
  readonly pending = new Set<string>();
  /** The steps that are still to be undone. In `cleaning`, the last is being undone. */
  toUndo: number[] = [];
  private now = 0;
  private giveUpAt = Infinity;

  constructor(
    private readonly scenario,
    private readonly seen: Set<string>,
  ) {
    scenario.steps.forEach(({ inner }, i) => {
      this.pending.add(`step ${i}`);
      if (inner !== 'none') this.pending.add(`inner ${i}`);
    });
  }

  fail(error: unknown) {
    this.seen.add(`fail in ${this.state}`);
    if (this.state === 'running') [this.state, this.error] = ['failing', error];
    else if (this.state !== 'finishing') return;
    this.isAborted = true;
    this.scenario.steps.forEach(({ obeysAbort, inner }, i) => {
      if (obeysAbort) this.pending.delete(`step ${i}`);
      if (inner === 'obeys') this.pending.delete(`inner ${i}`);
    });
    this.goOn();
  }

  end(work: string, succeeded?: number) {
    this.seen.add(`${work.split(' ')[0]} ends in ${this.state}`);
    this.pending.delete(work);
    const isInTime = this.state === 'running' || this.state === 'failing';
    if (isInTime && this.scenario.steps[succeeded]?.hasUndo) this.toUndo.push(succeeded);
    this.goOn();
  }

  undoEnds() {
    this.toUndo.pop();
    if (this.toUndo.length === 0) this.state = 'ended';
  }

  pass(ms: number) {
    for (const end = this.now + ms; this.now < end;) {
      if (++this.now === TIMEOUT && this.scenario.hasTimeout) this.fail('TIMEOUT');
      if (this.now !== this.giveUpAt || !this.isWaiting) continue;
      this.seen.add(`limit in ${this.state}`);
      this.cleanUp();
    }
  }

  private get isWaiting() {
    return this.state === 'finishing' || this.state === 'failing';
  }

  private goOn() {
    const { waitForSteps, steps } = this.scenario;
    const hasSteps = [...this.pending].some((work) => work.startsWith('step'));
    if (this.state === 'running' && !hasSteps) this.state = 'finishing';
    if (!this.isWaiting) return;
    const hasUndos = steps.some(({ hasUndo }) => hasUndo);
    const waits = waitForSteps ? this.pending.size > 0 : hasSteps && hasUndos;
    if (!waits) this.cleanUp();
    else if (waitForSteps === LIMIT) this.giveUpAt = Math.min(this.giveUpAt, this.now + LIMIT);
  }

  private cleanUp() {
    this.state = this.state === 'failing' && this.toUndo.length > 0 ? 'cleaning' : 'ended';
  }
}

/** The real run, whose work ends when the test says so. */
async function startRun({ waitForSteps, hasTimeout, steps }) {
  const work = new Map<string, ReturnType<typeof deferred>>();
  const signals: AbortSignal[] = [];
  function begin(name: string, signal?: AbortSignal) {
    work.set(name, deferred());
    signal?.addEventListener('abort', () => work.get(name).reject(signal.reason));
    return work.get(name).promise;
  }

  const members = {
    output: { after: steps.map((_, i) => `step${i}`), returns: Out, run: () => 'output' },
    undo: (i) => begin(`undo ${i}`),
  };
  steps.forEach(({ hasUndo, obeysAbort, inner }, i) => {
    const run = (signal) => begin(`inner ${i}`, inner === 'obeys' ? signal : undefined);
    const runner = workflow({ work: { params: [AbortSignal], run } });
    members[`step${i}`] = {
      params: [StepContext],
      compensate: hasUndo ? 'undo' : undefined,
      run(parent) {
        signals.push(parent.signal);
        if (inner !== 'none') runner.run(undefined, { parent }).catch(() => {});
        return begin(`step ${i}`, obeysAbort ? parent.signal : undefined).then(() => i);
      },
    };
  });

  const timeout = hasTimeout ? TIMEOUT : undefined;
  const app = await startApp({
    imports: [TypedWorkflowModule.forFeature({ output: Out, waitForSteps, timeout })],
    providers: [component(members)],
  });
  const [runner, caller] = [app.get(WorkflowRunner), new AbortController()];
  const events = eventsOf(runner);
  const result = watch(runner.run(undefined, { signal: caller.signal }));
  return { app, work, signal: signals[0], caller, events, result };
}

async function play(scenario, seen: Set<string>) {
  const model = new Model(scenario, seen);
  const { app, work, signal, caller, events, result } = await startRun(scenario);
  let closed;

  const actions = {
    succeed(i) {
      if (!model.pending.has(`step ${i}`)) return;
      work.get(`step ${i}`).resolve();
      model.end(`step ${i}`, i);
    },
    throw(i) {
      if (!model.pending.has(`step ${i}`)) return;
      work.get(`step ${i}`).reject('thrown');
      if (model.state === 'running') model.fail('thrown');
      model.end(`step ${i}`);
    },
    innerEnds(i) {
      if (!model.pending.has(`inner ${i}`)) return;
      work.get(`inner ${i}`).resolve();
      model.end(`inner ${i}`);
    },
    undoEnds() {
      if (model.state !== 'cleaning') return;
      work.get(`undo ${model.toUndo.at(-1)}`).resolve();
      model.undoEnds();
    },
    tick: (_, ms = TICK) => (model.pass(ms), jest.advanceTimersByTimeAsync(ms)),
    abort() {
      if (!caller.signal.aborted) model.fail('aborted');
      caller.abort('aborted');
    },
    async close() {
      if (closed) return;
      closed = watch(app.close());
      await flush();
      // Shutdown first waits for a run with waitForSteps: for a second, or as long as its limit.
      const grace = scenario.waitForSteps === true ? 1_000 : scenario.waitForSteps || 0;
      const waits = model.state !== 'ended' && grace > 0;
      if (waits) await actions.tick(0, grace);
      await flush();
      model.fail('CLOSED');
    },
  };

  async function apply(action: string, i = 0) {
    await actions[action](i % scenario.steps.length);
    await flush();
    const outcome = model.error === undefined ? 'resolved' : 'rejected';
    expect({ action, state: result.state, isAborted: signal.aborted }).toEqual({
      action,
      state: model.state === 'ended' ? outcome : 'pending',
      isAborted: model.isAborted,
    });
  }

  try {
    for (const [action, i] of scenario.events) await apply(action, i);
    for (const action of ['succeed', 'innerEnds', 'undoEnds']) {
      for (const i of scenario.steps.keys()) await apply(action, i);
    }
  } finally {
    // After a mismatch, this keeps the app's close from waiting for ever.
    for (let round = 0; round <= scenario.steps.length && result.state === 'pending'; round++) {
      for (const { resolve } of work.values()) resolve();
      await flush();
    }
  }

  expect(result.value ?? result.error.code ?? result.error).toBe(model.error ?? 'output');
  const ends = events.filter(({ type }) => type === 'run:end');
  // Shutdown ends the events, and does not wait for every run.
  expect(ends.length).toBeLessThanOrEqual(1);
  if (!closed) expect(ends).toHaveLength(1);
  expect(closed?.state ?? 'resolved').toBe('resolved');
  expect([jest.getTimerCount(), getEventListeners(caller.signal, 'abort')]).toEqual([0, []]);
}

test('a run settles once, when its tables say, and leaves no timer or listener', async () => {
  const seen = new Set<string>();
  await fc.assert(
    fc.asyncProperty(scenarios, (scenario) => play(scenario, seen)),
    { seed, numRuns },
  );

  const cells = (event, ...states) => states.map((state) => `${event} in ${state}`);
  expect([...seen]).toEqual(
    expect.arrayContaining([
      ...cells('fail', 'running', 'finishing', 'failing', 'cleaning', 'ended'),
      ...cells('step ends', 'running', 'failing', 'ended'),
      ...cells('inner ends', 'running', 'finishing', 'failing', 'cleaning', 'ended'),
      ...cells('limit', 'finishing', 'failing'),
    ]),
  );
}, 3_600_000);
