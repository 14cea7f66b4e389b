import { describe, expect, test } from '@jest/globals';
import { Global, Inject, Injectable, Scope } from '@nestjs/common';
import { LazyModuleLoader, ModuleRef, NestFactory } from '@nestjs/core';
import { TwEntrypoint, TwInject, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { expectMessages, problemCodesOf } from '../graph/golden.js';
import { component, nestModule, Price, ProductId } from '../graph/shop.js';
import { startApp } from '../support/app.js';
import { deferred, flush, watch } from '../support/async.js';

const { forFeature, forFeatureAsync } = TypedWorkflowModule;
const signature = { input: ProductId, output: Price };
class PriceWorkflow extends WorkflowRunner.for(signature) {}
const id = new ProductId(1);

const stepsThat = (run: (id: ProductId, signal: AbortSignal) => unknown) =>
  component('PriceSteps', { price: { params: [ProductId, AbortSignal], returns: Price, run } });
const PriceSteps = stepsThat(() => new Price(2));
const lateFactory = (provide, make) => ({ provide, useFactory: () => flush().then(make) });

test.each(['own', 'global', 'sibling', 'deeper', 'root'])(
  'a runner works from the onModuleInit of the %s module',
  async (place) => {
    const seen: unknown[] = [];
    @Injectable()
    class Eager {
      constructor(private readonly moduleRef: ModuleRef) {}
      async onModuleInit() {
        seen.push(await this.moduleRef.get(PriceWorkflow, { strict: false }).run(id));
      }
    }
    class Steps {
      static amount: number;
      @TwInject()
      static async use(@Inject('AMOUNT') amount: number) {
        seen.push('injected');
        this.amount = await flush().then(() => amount);
      }
      @TwEntrypoint()
      price(_id: ProductId): Price {
        return new Price(Steps.amount);
      }
    }
    const at = (name: string) => (name === place ? [Eager] : []);
    const [Everywhere, Sibling, Deeper] = ['global', 'sibling', 'deeper'].map((name) =>
      nestModule(name, { providers: at(name) }),
    );
    Global()(Everywhere);
    const useFactory = () => flush().then(() => ({ cache: { ttl: 60_000 } }));
    const Host = nestModule('Host', {
      imports: [
        nestModule('Deep', { imports: [Deeper] }),
        forFeatureAsync({ runner: PriceWorkflow, useFactory }),
      ],
      providers: [
        lateFactory('STEPS', () => new Steps()),
        lateFactory('AMOUNT', () => 5),
        ...at('own'),
      ],
    });
    await startApp({ imports: [Everywhere, Sibling, Host], providers: at('root') });
    expect(seen).toEqual(['injected', new Price(5)]);
  },
);

describe('before Nest has made all that it needs', () => {
  /** Runs the workflow from a constructor, and again once the app has started. */
  async function runEarly(imports, providers) {
    let early!: ReturnType<typeof watch>;
    @Injectable()
    class Hasty {
      constructor(prices: PriceWorkflow) {
        early = watch(prices.run(id));
      }
    }
    const app = await startApp({ imports, providers: [Hasty, ...providers] });
    expect(await app.get(PriceWorkflow).run(id)).toEqual(new Price(2));
    throw early.error;
  }
  const feature = (options?) => [forFeature({ runner: PriceWorkflow, ...options })];

  test('NOT_READY, and the workflow is none the worse for it', () => {
    class Warming {
      @TwInject()
      static use(prices: PriceWorkflow) {
        return prices.run(id);
      }
    }
    const useFactory = () => flush().then(() => ({}));
    return expectMessages('not-ready', 'NOT_READY', {
      'a component': () => runEarly(feature(), [lateFactory(PriceSteps, () => new PriceSteps())]),
      'a factory that may make one': () =>
        runEarly(feature(), [lateFactory('STEPS', () => new PriceSteps())]),
      'the settings': () =>
        runEarly([forFeatureAsync({ runner: PriceWorkflow, useFactory })], [PriceSteps]),
      'from @TwInject()': () => startApp({ imports: feature(), providers: [PriceSteps, Warming] }),
    });
  });

  test('asking too early does not make a request-scoped component pass for a singleton', async () => {
    let made = 0;
    @Injectable({ scope: Scope.REQUEST })
    class Session {}
    const providers = [
      lateFactory('LATE', () => 1),
      Session,
      { provide: 'MIDDLE', useFactory: () => 1, inject: ['LATE', Session] },
      { provide: PriceSteps, useFactory: () => (made++, new PriceSteps()), inject: ['MIDDLE'] },
    ];
    const hasty = {
      provide: 'HASTY',
      useFactory: (p) => watch(p.run(id)),
      inject: [PriceWorkflow],
    };
    const app = await startApp({ imports: feature(), providers: [hasty, ...providers] });
    await flush();

    made = 0;
    await app.get(PriceWorkflow).run(id);
    await app.get(PriceWorkflow).run(id);
    expect(made).toBe(2);
  });

  test('a constructor may run a workflow whose components it has injected', async () => {
    @Injectable()
    class Warm {
      readonly price: Promise<Price>;
      readonly events: string[] = [];
      constructor(prices: PriceWorkflow, @Inject(PriceSteps) _steps: unknown) {
        prices.events$.subscribe(({ type }) => this.events.push(type));
        this.price = prices.run(id);
      }
    }
    const app = await startApp({ imports: feature(), providers: [Warm, PriceSteps] });
    expect(await app.get(Warm).price).toEqual(new Price(2));
    expect(app.get(Warm).events).toContain('run:end');
  });
});

describe('a lazy module', () => {
  async function load(app, providers) {
    const Lazy = nestModule('Lazy', {
      imports: [forFeature({ runner: PriceWorkflow })],
      providers,
    });
    return (await app.get(LazyModuleLoader).load(() => Lazy)).get(PriceWorkflow, { strict: false });
  }

  test.each([Scope.DEFAULT, Scope.REQUEST])('runs, with a component of scope %p', async (scope) => {
    const provider = { provide: PriceSteps, useClass: PriceSteps, scope };
    const prices = await load(await startApp({}), [provider]);
    expect(await prices.run(id)).toEqual(new Price(2));
  });

  test('is checked at its first use', async () => {
    const prices = await load(await startApp({}), []);
    expect(await problemCodesOf(() => prices.run(id))).toEqual(['NO_ENTRYPOINTS']);
  });

  test.each(['used', 'unused'])('closes with the app, %s', async (state) => {
    const app = await startApp({});
    const prices = await load(app, [PriceSteps]);
    if (state === 'used') await prices.run(id);
    await app.close();
    await expect(prices.run(id)).rejects.toMatchObject({ code: 'CLOSED' });
  });
});

describe('on app.close()', () => {
  async function start(Steps, options = {}) {
    const imports = [forFeature({ runner: PriceWorkflow, ...options })];
    const app = await startApp({ imports, providers: [Steps] });
    return { app, prices: app.get(PriceWorkflow) };
  }

  test('CLOSED', async () => {
    const { app, prices } = await start(PriceSteps, { cache: { ttl: 60_000 } });
    await prices.run(id);
    await app.close();
    await expectMessages('closed', 'CLOSED', {
      'run, though the result is cached': () => prices.run(id),
      invalidate: () => prices.invalidate(id),
    });
  });

  test('the hooks that the message names can still run the workflow', async () => {
    const seen: Price[] = [];
    @Injectable()
    class Flusher {
      constructor(private readonly prices: PriceWorkflow) {}
      async onModuleDestroy() {
        seen.push(await this.prices.run(new ProductId(1)));
      }
      async beforeApplicationShutdown() {
        seen.push(await this.prices.run(new ProductId(2)));
      }
    }
    const Host = nestModule('Host', {
      imports: [forFeature({ runner: PriceWorkflow, cache: { ttl: 60_000 } })],
      providers: [PriceSteps, Flusher],
    });
    const app = await NestFactory.createApplicationContext(Host, { logger: false });
    await app.close();
    expect(seen).toEqual([new Price(2), new Price(2)]);
  });

  test('a background refresh is aborted', async () => {
    const signals: AbortSignal[] = [];
    const Steps = stepsThat((_, signal) =>
      signals.push(signal) === 1 ? new Price(2) : deferred().promise,
    );
    const { app, prices } = await start(Steps, { cache: { ttl: 60_000, refreshAfter: 0 } });
    await prices.run(id);
    await prices.run(id);
    await flush();
    expect(signals[1]!.aborted).toBe(false);

    await app.close();
    expect(signals[1]!.aborted).toBe(true);
  });
});
