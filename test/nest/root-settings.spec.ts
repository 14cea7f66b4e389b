import { describe, expect, jest, test } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import { TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { checkWorkflows } from 'nestjs-typed-workflow/testing';
import { expectMessages, problemCodesOf } from '../graph/golden.js';
import { build, component, nestModule, Price, Stock } from '../graph/shop.js';
import { startApp } from '../support/app.js';
import { flush } from '../support/async.js';

const { forFeature, forFeatureAsync, forRoot, forRootAsync } = TypedWorkflowModule;

class Checkout extends WorkflowRunner.for({}) {}
class Refund extends WorkflowRunner.for({}) {}
const CheckoutSteps = component('CheckoutSteps', { charge: {} });
const RefundSteps = component('RefundSteps', { refund: {} });

/** Checkout takes all of its module's steps, and so also those that are meant for Refund. */
const shop = (own = {}) =>
  nestModule('Shop', {
    imports: [
      forFeature({ runner: Checkout, ...own }),
      forFeature({ runner: Refund, include: [RefundSteps] }),
    ],
    providers: [CheckoutSteps, RefundSteps],
  });

describe('steps that another workflow names in its include', () => {
  test('are a warning, logged once with its fix', async () => {
    const app = await startApp({ imports: [shop()] });
    await app.get(Checkout).run();
    expect(app.get(Checkout).describe().warnings).toMatchObject([{ code: 'SHARED_STEPS' }]);
    expect(app.logs.filter(({ level }) => level === 'warn').map(({ message }) => message)).toEqual([
      'Workflow "Checkout": It has no "include", so it also runs the steps of RefundSteps, ' +
        'which workflow "Refund" includes. [SHARED_STEPS]\n' +
        'List the components that are meant for it, as in include: [CheckoutSteps].',
    ]);
  });

  test.each([
    ['both name them', { include: [CheckoutSteps, RefundSteps] }],
    ['they are pruned', { prune: { keep: [CheckoutSteps] } }],
  ])('are none when %s', async (_, own) => {
    const app = await startApp({ imports: [shop({ ...own, strict: true })] });
    expect(app.get(Checkout).describe().steps[0]!.name).toBe('CheckoutSteps.charge');
  });
});

describe("the app's settings", () => {
  @Injectable()
  class Config {
    createWorkflowSettings = () => ({ strict: true });
  }
  const Configs = nestModule('Configs', { providers: [Config], exports: [Config] });

  test.each([
    ['forRoot', forRoot({ strict: true })],
    ['a module further down', nestModule('Core', { imports: [forRoot({ strict: true })] })],
    ['a slow factory', forRootAsync({ useFactory: () => flush().then(() => ({ strict: true })) })],
    [
      'a factory with parameters',
      forRootAsync({
        imports: [Configs],
        inject: [Config],
        useFactory: (config) => config.createWorkflowSettings(),
      }),
    ],
    ['useClass', forRootAsync({ useClass: Config })],
    ['useExisting', forRootAsync({ imports: [Configs], useExisting: Config })],
  ])('reach a workflow in any module from %s', async (_, root) => {
    const start = () => startApp({ imports: [shop(), root] });
    expect(await problemCodesOf(start)).toEqual(['SHARED_STEPS']);
  });

  test("give way to the workflow's own", async () => {
    const app = await startApp({ imports: [forRoot({ strict: true }), shop({ strict: false })] });
    expect(app.logs.filter(({ level }) => level === 'warn')).toHaveLength(1);
  });

  test('hold in checkWorkflows', async () => {
    const App = nestModule('App', { imports: [forRoot({ strict: true }), shop()] });
    expect(await problemCodesOf(() => checkWorkflows(App))).toEqual(['SHARED_STEPS']);
  });

  test('are checked, once for all workflows', () => {
    @Injectable({ scope: Scope.REQUEST })
    class Session {}
    const Sessions = nestModule('Sessions', { providers: [Session], exports: [Session] });
    const start = (...roots) =>
      startApp({ imports: [...roots, shop({ include: [CheckoutSteps] })] });
    const Prices = component('Prices', { price: { returns: Price } });
    const fromFactory = (settings) =>
      startApp({
        imports: [forFeatureAsync({ name: 'Shop', output: Price, useFactory: () => settings })],
        providers: [Prices],
      });

    return expectMessages('for-root', 'INVALID_OPTIONS', {
      'a setting of one workflow': () => start(forRoot({ timeout: 5 })),
      'wrong kinds': () =>
        start(
          forRoot({ context: { capture: jest.fn() }, codecs: {}, waitForSteps: -1, strict: 1 }),
        ),
      'a codec with no decode': () => start(forRoot({ codecs: [{ type: Price, encode: Number }] })),
      "one name for the app's codec and a workflow's": () => {
        const named = (type) => ({
          codecs: [{ type, name: 'Money', encode: Number, decode: Number }],
        });
        return startApp({ imports: [forRoot(named(Price)), shop(named(Stock))] });
      },
      twice: () => start(forRoot({}), nestModule('Core', { imports: [forRoot({})] })),
      'no source': () => start(forRootAsync({})),
      'a factory that gives nothing': () => start(forRootAsync({ useFactory() {} })),
      'a request-scoped factory': () =>
        start(forRootAsync({ imports: [Sessions], inject: [Session], useFactory: () => ({}) })),
      "in a workflow's factory": () => fromFactory({ waitForSteps: '1s' }),
      'on the builder': () => build([Prices], { output: Price, context: true }),
    });
  });
});
