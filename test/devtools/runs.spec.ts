import { describe, expect, it } from '@jest/globals';
import { each, listOf, optional, TwConstraint, TwPriority } from 'nestjs-typed-workflow';
import { watch } from '../support/async.js';
import { controlledClock } from './clock.js';
import { component, type } from './graphs.js';
import { serveWorkflow } from './serve.js';

const { pass, slow, finish } = controlledClock();

const fail = (message: string) => () => {
  throw new Error(message);
};
const untilAborted = (signal: AbortSignal) =>
  new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
const critical = (rows: Record<string, string>) =>
  Object.keys(rows).filter((step) => rows[step]!.includes('◆'));

describe('the critical path', () => {
  it('follows the value that came last', async () => {
    const steps = component('S', {
      quick: { gives: 'A', run: slow('quick') },
      late: { gives: 'B', run: slow('late') },
      aside: { takes: ['A'], run: slow('aside') },
      join: { takes: ['A', 'B'], run: slow('join') },
    });
    const { runner, openRun } = await serveWorkflow([steps]);
    void runner.run();
    await finish('quick', 10);
    await finish('late', 50);
    await finish('aside', 30);
    await finish('join', 10);

    const { rows, text, html } = await openRun();
    expect(rows).toEqual({
      quick: 'Succeeded 10 ms',
      late: 'Succeeded 60 ms ◆',
      aside: 'Succeeded 80 ms',
      join: 'Succeeded 40 ms ◆',
    });
    expect(text).toContain('Succeeded in 100 ms');
    expect(text).toContain('The critical path has 2 steps, of which S.late took 60% of the run.');
    const bars = [...html.matchAll(/class="bar" x="(.*?)%" width="(.*?)%"/g)];
    expect(bars.map(([, x, width]) => `${x}+${width}`)).toEqual(['0+10', '0+60', '10+80', '60+40']);
  });

  it('goes through the last step of a higher priority', async () => {
    const steps = component('S', {
      work: { takes: ['A'], run: slow('work') },
      first: { gives: 'A', priority: TwPriority.High, run: slow('first') },
      audit: { priority: TwPriority.High, run: slow('audit') },
    });
    const { runner, openRun } = await serveWorkflow([steps]);
    void runner.run();
    for (const step of ['first', 'audit', 'work']) await finish(step, 10);

    const { rows } = await openRun();
    expect(critical(rows)).toEqual(['audit', 'work']);
    expect(rows.work).toContain('Waited for S.audit, the last step of higher priority.');
  });

  it('goes through the step that freed a place under the concurrency limit', async () => {
    const steps = component('S', {
      a: { run: slow('a') },
      b: { run: slow('b') },
      c: { run: slow('c') },
    });
    const { runner, openRun } = await serveWorkflow([steps], { concurrency: 2 });
    void runner.run();
    for (const step of ['b', 'a', 'c']) await finish(step, 10);

    const { rows } = await openRun();
    expect(critical(rows)).toEqual(['b', 'c']);
    expect(rows.c).toContain('Waited for S.b to finish, as the concurrency limit was reached.');
  });

  it('goes through each exclusive step', async () => {
    const exclusive = (name) => ({ priority: TwPriority.Exclusive, run: slow(name) });
    const steps = component('S', { a: exclusive('a'), b: exclusive('b'), c: { run: slow('c') } });
    const { runner, openRun } = await serveWorkflow([steps]);
    void runner.run();
    for (const step of ['a', 'b', 'c']) await finish(step, 10);

    const { rows } = await openRun();
    expect(critical(rows)).toEqual(['a', 'b', 'c']);
    expect(rows.b).toContain('Waited for S.a to finish, as exclusive steps run one at a time.');
  });

  it('goes through a synchronous step that held up the event loop, but not a quick one', async () => {
    const steps = component('S', {
      crunch: { run: () => pass(40) },
      quick: {},
      call: { run: slow('call') },
    });
    const { runner, openRun } = await serveWorkflow([steps]);
    void runner.run();
    await finish('call', 10);

    const { rows } = await openRun();
    expect(critical(rows)).toEqual(['crunch', 'call']);
    expect(rows.call).toContain('Waited for S.crunch, which kept the event loop busy.');
  });

  it('ends at the step that a run is still waiting for', async () => {
    const steps = component('S', {
      a: { gives: 'A', run: slow('a') },
      b: { takes: ['A'], gives: 'B', run: slow('b') },
      c: { takes: ['B'] },
    });
    const { runner, openRun } = await serveWorkflow([steps]);
    watch(runner.run());
    await finish('a', 10);
    pass(2500);

    const { rows, text } = await openRun();
    expect(text).toContain('Running for 2.51 s');
    expect(rows).toEqual({ a: 'Succeeded 10 ms ◆', b: 'Running 2.5 s ◆', c: 'Waiting' });
  });
});

it('says why each skipped step was skipped', async () => {
  const steps = component('S', {
    lookUp: { takes: ['Code'], gives: 'Coupon' },
    apply: { takes: ['Coupon'] },
    find: { returns: optional(type('Member')), run: () => null },
    greet: { takes: ['Member'] },
    reward: {},
    load: { gives: 'Ban' },
    welcome: {},
    rate: { returns: optional(type('Stars')), run: fail('down'), fallback: () => null },
    show: { takes: ['Stars'] },
  });
  const constrain = (method, ...args: Parameters<typeof TwConstraint>) =>
    TwConstraint(...args)(
      steps.prototype,
      method,
      Object.getOwnPropertyDescriptor(steps.prototype, method)!,
    );
  constrain('reward', type('Member'));
  constrain('welcome', type('Ban'), { hasNone: true });
  const { runner, openRun } = await serveWorkflow([steps], { input: optional(type('Code')) });
  await runner.run(null);

  expect((await openRun()).rows).toMatchObject({
    lookUp: 'Skipped Needs Code, but the input gave none.',
    apply: 'Skipped Needs Coupon, but S.lookUp was skipped too.',
    greet: 'Skipped Needs Member, but S.find gave none.',
    reward: 'Skipped Runs only when Member has a value, but S.find gave none.',
    welcome: 'Skipped Runs only when there is no Ban, and S.load gave one.',
    show: 'Skipped Needs Stars, but S.rate fell back to none.',
  });
});

describe('a failed run', () => {
  it('shows the step that failed it, and what became of the others', async () => {
    const steps = component('S', {
      heeds: { params: [AbortSignal], run: untilAborted },
      ignores: { run: slow('ignores') },
      failsToo: { run: slow('failsToo') },
      hangs: { run: slow('hangs') },
      breaks: { gives: 'A', run: slow('breaks') },
      next: { takes: ['A'] },
    });
    const { runner, openRun } = await serveWorkflow([steps]);
    watch(runner.run());
    await finish('breaks', 20, new RangeError('Too many'));
    await finish('ignores', 10);
    await finish('failsToo', 10, new Error('Another'));

    const { rows, text } = await openRun();
    expect(text).toMatch(/Failed after 20 ms .* RangeError: Too many/);
    expect(rows).toEqual({
      heeds: 'Aborted 20 ms Stopped because the run had failed.',
      ignores: 'Succeeded 30 ms Finished after the run had failed.',
      failsToo: 'Failed 40 ms Error: Another',
      hangs: 'Running 40 ms Still running, though the run has failed.',
      breaks: 'Failed 20 ms ◆ RangeError: Too many',
      next: 'Not run',
    });
  });

  it('blames its timeout on the step that was running', async () => {
    const steps = component('S', { hangs: { run: slow('hangs') }, quick: {} });
    const { runner, openRun } = await serveWorkflow([steps], { timeout: 1 });
    await expect(runner.run()).rejects.toThrow();

    const { rows, text } = await openRun();
    expect(text).toContain('TIMEOUT: Workflow "Flow" took longer than its timeout');
    expect(critical(rows)).toEqual(['hangs']);
  });

  it('has a critical path that ends at the failure, not at a step that it aborted', async () => {
    const steps = component('S', {
      heeds: { params: [AbortSignal], compensate: 'undo', run: untilAborted },
      breaks: { run: slow('breaks') },
    });
    Object.assign(steps.prototype, { undo() {} });
    const { runner, openRun } = await serveWorkflow([steps]);
    watch(runner.run());
    await finish('breaks', 20, new Error('No'));

    const { rows } = await openRun();
    expect(rows.heeds).toContain('Aborted');
    expect(critical(rows)).toEqual(['breaks']);
  });

  it('shows what was undone, and what could not be', async () => {
    const steps = component('S', {
      book: { gives: 'A', compensate: 'cancel' },
      mail: { takes: ['A'], gives: 'B', compensate: 'recall' },
      pay: { takes: ['B'], run: fail('Declined') },
    });
    Object.assign(steps.prototype, { cancel: () => pass(7), recall: fail('Already read') });
    const { runner, openRun } = await serveWorkflow([steps]);
    await expect(runner.run()).rejects.toThrow('Declined');

    expect((await openRun()).rows).toEqual({
      book: 'Undone 0 ms ◆ Undone in 7 ms.',
      mail: 'Undo failed 0 ms ◆ The undo failed. Error: Already read',
      pay: 'Failed 0 ms ◆ Error: Declined',
    });
  });

  const unreadable = new Proxy({}, { get: fail('No'), getPrototypeOf: fail('No') });
  it.each([
    ['a string', 'plain words', 'Error: plain words'],
    ['undefined', undefined, 'Error: undefined'],
    ['an object with no prototype', Object.create(null), 'Error: an object with no message'],
    ['an object that cannot be read', unreadable, 'Error: Its message cannot be read.'],
    ['a very long error', new Error('x'.repeat(1e6)), `Error: ${'x'.repeat(500)}…`],
  ])('shows %s that a step threw', async (_kind, thrown, shown) => {
    const steps = component('S', { a: { run: () => Promise.reject(thrown) } });
    const { runner, openRun } = await serveWorkflow([steps]);
    await runner.run().catch(() => {});

    expect((await openRun()).rows.a).toBe(`Failed 0 ms ◆ ${shown}`);
  });
});

it('shows retries, and the fallback after them', async () => {
  let attempt = 0;
  const steps = component('S', {
    call: {
      retry: { attempts: 3, delay: 0 },
      fallback: () => {},
      run: () => fail(`No ${++attempt}`)(),
    },
  });
  const { runner, openRun } = await serveWorkflow([steps]);
  await runner.run();

  const { rows, html } = await openRun();
  expect(rows.call).toBe(
    'Fell back 0 ms ◆ Attempt 1 failed, next in 0 ms. Error: No 1 ' +
      'Attempt 2 failed, next in 0 ms. Error: No 2 The fallback stood in. Error: No 3',
  );
  expect(html.match(/class="tag \w+ used"/g)).toHaveLength(2);
});

it('counts the retries and undos of 100,000 items, and lists only the first', async () => {
  const [flake, tried] = [new Error('Flake'), new Set()];
  const steps = component('S', {
    reserve: {
      params: [each(type('Item'))],
      returns: type('Hold'),
      retry: { attempts: 2, delay: 0 },
      compensate: 'release',
      run: (item) => (tried.has(item) ? item : (tried.add(item), Promise.reject(flake))),
    },
    pay: { params: [listOf(type('Hold'))], run: fail('Declined') },
  });
  Object.assign(steps.prototype, { release() {} });
  const { runner, openRun } = await serveWorkflow([steps], { input: listOf(type('Item')) });
  await expect(runner.run(Array.from({ length: 100_000 }, (_, i) => i))).rejects.toThrow(
    'Declined',
  );

  const { rows } = await openRun();
  expect(rows.reserve!.match(/Item \d+, attempt 1 failed/g)).toHaveLength(5);
  expect(rows.reserve).toContain('And 99,995 more retries. 100,000 calls undone');
});

it('shows no input and no result', async () => {
  const steps = component('S', {
    echo: { takes: ['In'], gives: 'Out', run: (text) => `${text}!` },
  });
  const { runner, openRun } = await serveWorkflow([steps], {
    input: type('In'),
    output: type('Out'),
  });
  await runner.run('top secret');

  const { rows, html } = await openRun();
  expect(rows.echo).toContain('Succeeded');
  expect(html).not.toContain('top secret');
});
