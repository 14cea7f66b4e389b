import { describe, expect, it } from '@jest/globals';
import {
  allOf,
  each,
  firstOf,
  maybe,
  resultOf,
  settled,
  StepContext,
  token,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { WorkflowDevtoolsModule } from 'nestjs-typed-workflow/devtools';
import { flush } from '../support/async.js';
import { controlledClock } from './clock.js';
import { component, constrain, type } from './graphs.js';
import { moduleOf, serve, serveWorkflow, textOf } from './serve.js';

const { slow, finish } = controlledClock();

const fail = (message: string) => () => {
  throw new Error(message);
};
const rowOf = (html, method) =>
  textOf(
    html
      .split('<tr ')
      .find((row) => row.includes(`<b>${method}</b>`))!
      .replace(/^.*?>|<\/tr>.*/gs, ''),
  );

describe('the table of steps', () => {
  it('lists each source once, also one with several producers or none', async () => {
    const steps = component('S', {
      tax: { gives: 'Fee' },
      postage: { gives: 'Fee' },
      check: {},
      total: { params: [allOf(type('Fee')), allOf(type('Gift')), StepContext], after: ['check'] },
    });
    const { html } = await (await serveWorkflow([steps])).get('/workflows');
    expect(rowOf(html, 'total')).toBe('S.total allOf(Fee) allOf(Gift) after S.check nothing');
  });

  it("does not pass a step's name off as the type of its result", async () => {
    const steps = component('S', {
      lines: { run: () => [] },
      price: { params: [each('lines')] },
      total: { params: [allOf('price')] },
    });
    const { html } = await (await serveWorkflow([steps])).get('/workflows');
    expect(rowOf(html, 'lines')).toBe('S.lines nothing a value, by name');
    expect(rowOf(html, 'price')).toBe('S.price each S.lines a list, by name');
  });

  it("gives an undo's limits", async () => {
    const compensate = { method: 'refund', timeout: 5_000, retry: { attempts: 3 } };
    const steps = component('S', { charge: { compensate, idempotent: true } });
    steps.prototype.refund = () => {};
    const { html } = await (await serveWorkflow([steps])).get('/workflows');
    expect(rowOf(html, 'charge')).toContain('undo undo timeout 5 s undo 3 tries idempotent');
  });
});

it('marks an output that may be none once', async () => {
  const steps = component('S', { find: {} });
  const { get } = await serveWorkflow([steps], { output: maybe(resultOf(steps, 'find' as never)) });
  expect((await get('/workflows')).text).toContain('→ maybe(S.find) 1 step');
});

it('says why a step was skipped, for each kind of source', async () => {
  const steps = component('S', {
    user: { run: () => null },
    plan: { run: () => 'free' },
    greet: { params: ['user'] },
    bill: {},
    audit: {},
    thank: { after: ['bill'] },
    either: { params: [firstOf('greet', 'bill')] },
    any: { params: [firstOf('user', 'bill')] },
    invite: {},
  });
  constrain(steps, 'bill', 'plan', { is: 'paid' });
  constrain(steps, 'audit', 'plan', { is: () => false });
  constrain(steps, 'invite', firstOf('bill', 'plan'), { hasNone: true });
  const { runner, openRun } = await serveWorkflow([steps]);
  await runner.run();

  expect((await openRun()).rows).toMatchObject({
    greet: 'Skipped Needs S.user, but S.user gave none.',
    bill: 'Skipped Runs only when S.plan is "paid", and S.plan gave another value.',
    audit: 'Skipped Runs only when S.plan matches its predicate, and S.plan gave another value.',
    thank: 'Skipped Runs after S.bill, but S.bill was skipped too.',
    either: 'Skipped Needs firstOf(S.greet, S.bill), but S.greet and S.bill were skipped too.',
    any: 'Skipped Needs firstOf(S.user, S.bill), but S.user and S.bill gave none.',
    invite: 'Skipped Runs only when there is no firstOf(S.bill, S.plan), and S.plan gave one.',
  });
});

describe('the critical path', () => {
  it('takes the branch that ran, and not the one that was skipped after it', async () => {
    const steps = component('S', {
      coupon: { run: slow('coupon') },
      saving: { params: ['coupon'] },
      points: {},
      total: { params: [firstOf('saving', 'points')] },
    });
    constrain(steps, 'points', 'coupon', { hasNone: true });
    const { runner, openRun } = await serveWorkflow([steps]);
    void runner.run();
    await finish('coupon', 10);

    const { rows } = await openRun();
    expect(rows.saving).toContain('◆');
    expect(rows.points).not.toContain('◆');
  });

  it('goes through a skipped step that is the only way to the slow one', async () => {
    const steps = component('S', {
      user: { run: slow('user') },
      title: { params: ['user'] },
      news: {},
      page: { params: ['news', maybe('title')] },
    });
    const { runner, openRun } = await serveWorkflow([steps]);
    void runner.run();
    await finish('user', 10, null);

    const { rows } = await openRun();
    const critical = Object.keys(rows).filter((step) => rows[step]!.includes('◆'));
    expect(critical).toEqual(['user', 'title', 'page']);
  });
});

it('does not take a settled failure for that of the run', async () => {
  const steps = component('S', {
    mail: { run: fail('down') },
    text: { run: fail('down') },
    report: { params: [settled('mail'), settled('text')], run: slow('report') },
    close: { after: ['report'] },
  });
  const { runner, openRun } = await serveWorkflow([steps]);
  void runner.run();
  await flush();

  const { rows, html } = await openRun();
  expect(html).not.toContain('<p class="run-error">');
  expect(rows.close).toBe('Waiting');
  expect(rows.text).toMatch(
    /^Failed .*The run went on, as the step is taken as settled. Error: down$/,
  );
  await finish('report', 10);
  expect((await openRun()).text).toContain('Succeeded in 10 ms');
});

it('shows that a run which succeeded was undone by its parent', async () => {
  const seats = component('Seats', { reserve: { compensate: 'release' } });
  seats.prototype.release = () => {};
  class Inner extends WorkflowRunner.for({}) {}
  const trip = component('Trip', {
    book: { params: [StepContext], run: (parent) => app.get(Inner).run(undefined, { parent }) },
    pay: { after: ['book'], run: fail('declined') },
  });
  const feature = (options, steps) =>
    moduleOf({ imports: [TypedWorkflowModule.forFeature(options)], providers: [steps] });
  const { app, get } = await serve({
    imports: [
      feature({ runner: Inner }, seats),
      feature({ name: 'Trip' }, trip),
      WorkflowDevtoolsModule.register(),
    ],
  });
  await expect(app.get(WorkflowRunner).run()).rejects.toThrow('declined');

  const [link] = /\?workflow=Inner&#38;run=\d+/.exec(
    (await get('/workflows?workflow=Inner')).html,
  )!;
  expect((await get(`/workflows${textOf(link)}`)).text).toContain(
    'Undone in 0 ms, as the calling step or its run failed.',
  );
});

it('lists warnings with their fixes, as text', async () => {
  const Account = token('<img src=x>');
  const steps = component('S', {
    open: { returns: Account },
    move: { params: [Account, Account] },
  });
  const { get, runner } = await serveWorkflow([steps]);
  const { html, text } = await get('/workflows');

  const [{ message }] = runner.describe().warnings!;
  expect(text).toContain(`1 warning REPEATED_PARAMETER ${message.replace(/\s+/g, ' ')}`);
  expect(html).not.toContain('<img');
  const quiet = await serveWorkflow([component('Quiet', { work: {} })]);
  expect((await quiet.get('/workflows')).text).not.toContain('warning');
});
