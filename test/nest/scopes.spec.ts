import { afterEach, beforeEach, describe, expect, test } from '@jest/globals';
import { forwardRef, Inject, Injectable, Optional, Scope } from '@nestjs/common';
import { ContextIdFactory, ModuleRef, REQUEST } from '@nestjs/core';
import { REQUEST_CONTEXT_ID } from '@nestjs/core/router/request/request-constants.js';
import {
  optional,
  TwEntrypoint,
  TwPriority,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { checkWorkflows } from 'nestjs-typed-workflow/testing';
import { expectMessages } from '../graph/golden.js';
import { nestModule, Page, Product } from '../graph/shop.js';
import { startApp } from '../support/app.js';
import { deferred, flush, watch } from '../support/async.js';

let log: string[];
beforeEach(() => void (log = []));

/** Notes its making and its disposal. */
class Tracked {
  constructor() {
    log.push(`new ${new.target.name}`);
  }
  [Symbol.dispose]() {
    log.push(`dispose ${this.constructor.name}`);
  }
}

async function start(providers, options = {}) {
  const imports = [TypedWorkflowModule.forFeature({ name: 'Shop', ...options })];
  const app = await startApp({ imports, providers });
  return Object.assign(app, { runner: app.get(WorkflowRunner) });
}

@Injectable({ scope: Scope.REQUEST })
class Session {
  constructor(@Inject(REQUEST) readonly request: unknown) {}
}

describe('a component lives as its scope says', () => {
  class Steps extends Tracked {
    @TwEntrypoint()
    product(): Product {
      return new Product(1);
    }
    @TwEntrypoint()
    page(_product: Product): Page {
      return new Page(this);
    }
  }
  const scoped = (scope) => ({ provide: Steps, useClass: Steps, scope });

  test("a singleton is the app's own, and is never disposed", async () => {
    const app = await start([Steps], { output: Page });
    expect((await app.runner.run()).value).toBe(app.get(Steps));
    await app.runner.run();
    expect(log).toEqual(['new Steps']);
  });

  test.each([
    ['request-scoped', [scoped(Scope.REQUEST)]],
    ['transient', [scoped(Scope.TRANSIENT)]],
    [
      'request-scoped through a dependency',
      [Session, { provide: Steps, useFactory: () => new Steps(), inject: [Session] }],
    ],
  ])('one that is %s is made and disposed once per run', async (_, providers) => {
    const { runner } = await start(providers, { output: Page });
    expect(log).toEqual([]);
    const run = () => runner.run(undefined, { request: {} });
    const [first, second] = await Promise.all([run(), run()]);

    expect(first.value).not.toBe(second.value);
    expect(log.toSorted()).toEqual(['dispose Steps', 'dispose Steps', 'new Steps', 'new Steps']);
  });
});

test('a component is not made if none of its steps runs', async () => {
  @Injectable({ scope: Scope.REQUEST })
  class Steps extends Tracked {
    @TwEntrypoint()
    note(_product: Product): void {}
  }
  const { runner } = await start([Steps], { input: optional(Product) });
  await runner.run(null);
  expect(log).toEqual([]);
  await runner.run(new Product(1));
  expect(log).toEqual(['new Steps', 'dispose Steps']);
});

test("two components share a run's request-scoped dependency, and runs share none", async () => {
  @Injectable()
  class First {
    constructor(readonly session: Session) {}
    @TwEntrypoint()
    page(): Page {
      return new Page(this.session);
    }
  }
  @Injectable()
  class Second {
    @Inject() readonly session!: Session;
    @TwEntrypoint()
    own(): Session {
      return this.session;
    }
  }
  const { runner } = await start([Session, First, Second], { output: [Page, Session] });
  const users = ['ada', 'bob', 'cy'];
  const results = await Promise.all(users.map((request) => runner.run(undefined, { request })));

  for (const [page, session] of results) expect(page.value).toBe(session);
  expect(results.map(([, session]) => session.request)).toEqual(users);
});

describe('disposal', () => {
  const [stepError, disposalError] = [new Error('step'), new Error('disposal')];

  function stepsWith({ work = () => {}, dispose = () => {} }: Record<string, () => unknown>) {
    @Injectable({ scope: Scope.REQUEST })
    class Steps extends Tracked {
      @TwEntrypoint()
      async work(): Promise<void> {
        await work();
      }
      async [Symbol.asyncDispose]() {
        log.push('asyncDispose Steps');
        await dispose();
      }
    }
    return Steps;
  }
  @Injectable({ scope: Scope.REQUEST })
  class Other extends Tracked {
    @TwEntrypoint()
    work(): void {}
  }

  test('a successful run resolves after it, and asyncDispose wins over dispose', async () => {
    const disposed = deferred();
    const { runner } = await start([stepsWith({ dispose: () => disposed.promise })]);
    const run = watch(runner.run());
    await flush();
    expect([run.state, log]).toEqual(['pending', ['new Steps', 'asyncDispose Steps']]);

    disposed.resolve();
    await flush();
    expect(run.state).toBe('resolved');
  });

  test('after an abort it waits for the step that is still running', async () => {
    const [working, controller] = [deferred(), new AbortController()];
    const { runner } = await start([stepsWith({ work: () => working.promise })]);
    const run = watch(runner.run(undefined, { signal: controller.signal }));
    await flush();
    controller.abort('gone');
    await flush();
    expect([run.error, log]).toEqual(['gone', ['new Steps']]);

    working.resolve();
    await flush();
    expect(log).toEqual(['new Steps', 'asyncDispose Steps']);
  });

  test('its error rejects the run, and the other components are still disposed', async () => {
    const { runner } = await start([
      Other,
      stepsWith({ dispose: () => Promise.reject(disposalError) }),
    ]);
    await expect(runner.run()).rejects.toBe(disposalError);
    expect(log).toContain('dispose Other');
  });

  test("its error never hides a step's, and is logged", async () => {
    const [work, dispose] = [stepError, disposalError].map((error) => () => Promise.reject(error));
    const app = await start([stepsWith({ work: work!, dispose: dispose! })]);
    await expect(app.runner.run()).rejects.toBe(stepError);
    await flush();
    expect(app.logs).toContainEqual({
      level: 'error',
      message: expect.stringMatching(/disposal$/),
    });
  });

  test("a constructor's error rejects that run, and what was made is disposed", async () => {
    const failures = [stepError];
    @Injectable()
    class Fragile {
      constructor(_other: Other) {
        if (failures.length > 0) throw failures.pop();
      }
      @TwEntrypoint()
      work(): void {}
    }
    const { runner } = await start([Fragile, Other], { concurrency: 1 });
    await expect(runner.run()).rejects.toBe(stepError);
    await flush();
    expect(log).toEqual(['new Other', 'dispose Other']);
    await expect(runner.run()).resolves.toBeUndefined();
  });

  test('a component that another injects is disposed once, after it, even if skipped', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Inner extends Tracked {
      @TwEntrypoint()
      note(_product: Product): void {}
    }
    @Injectable()
    class Outer extends Tracked {
      constructor(_inner: Inner) {
        super();
      }
      @TwEntrypoint()
      work(): void {}
    }
    const { runner } = await start([Outer, Inner], { input: optional(Product), concurrency: 1 });
    for (const input of [null, new Product(1)]) {
      log = [];
      await runner.run(input);
      expect(log).toEqual(['new Inner', 'new Outer', 'dispose Outer', 'dispose Inner']);
    }
  });
});

@Injectable()
class SessionSteps extends Tracked {
  constructor(readonly session: Session) {
    super();
  }
  @TwEntrypoint()
  page(): Page {
    return new Page(this);
  }
}

test('with contextId the caller owns the instances, and its request is used', async () => {
  const app = await start([Session, SessionSteps], { output: Page });
  const contextId = ContextIdFactory.create();
  app.get(ModuleRef).registerRequestByContextId('ada', contextId);

  const first = await app.runner.run(undefined, { contextId });
  const second = await app.runner.run(undefined, { contextId });
  expect(first.value).toBe(second.value);
  expect(first.value).toBe(await app.resolve(SessionSteps, contextId));
  expect(first.value.session.request).toBe('ada');
  expect(log).toEqual(['new SessionSteps']);
});

describe('a durable component', () => {
  @Injectable({ scope: Scope.REQUEST, durable: true })
  class TenantSteps extends Tracked {
    constructor(@Inject(REQUEST) readonly request: unknown) {
      super();
    }
    @TwEntrypoint()
    page(): Page {
      return new Page(this);
    }
  }
  const contextOf = (tenant) => ContextIdFactory.getByRequest({ tenant });

  beforeEach(() => {
    const tenants = { a: ContextIdFactory.create(), b: ContextIdFactory.create() };
    ContextIdFactory.apply({
      attach: (contextId, { tenant }: { tenant: string }) => ({
        resolve: ({ isTreeDurable }) => (isTreeDurable ? tenants[tenant] : contextId),
        payload: { tenant },
      }),
    });
  });
  afterEach(() => ContextIdFactory.apply(undefined as never));

  test("is its tenant's under a contextId, and is left alive", async () => {
    const { runner } = await start([TenantSteps], { output: Page });
    const seen: TenantSteps[] = [];
    for (const tenant of 'aba') {
      seen.push((await runner.run(undefined, { contextId: contextOf(tenant) })).value);
    }
    expect(seen.map(({ request }) => request)).toEqual([...'aba'].map((tenant) => ({ tenant })));
    expect(seen[2]).toBe(seen[0]);
    expect(log).toEqual(['new TenantSteps', 'new TenantSteps']);
  });

  test('is found for a request that is frozen', async () => {
    const { runner } = await start([TenantSteps], { output: Page });
    const { value } = await runner.run(undefined, { request: Object.freeze({ tenant: 'a' }) });
    expect(value.request).toEqual({ tenant: 'a' });
  });

  test("is its tenant's under a request too, and no run disposes it", async () => {
    const { runner } = await start([TenantSteps], { output: Page });
    const seen = [await runner.run(undefined, { contextId: contextOf('a') })];
    for (const tenant of 'abb') seen.push(await runner.run(undefined, { request: { tenant } }));
    expect(seen.map(({ value }) => value.request.tenant)).toEqual([...'aabb']);
    expect(log).toEqual(['new TenantSteps', 'new TenantSteps']);
  });

  test("is shared behind a component that is the run's own, also within one request", async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Audit extends Tracked {
      constructor(
        readonly tenant: TenantSteps,
        readonly session: Session,
      ) {
        super();
      }
      @TwEntrypoint({ priority: TwPriority.High })
      record() {}
    }
    const { runner } = await start([TenantSteps, Session, Audit], { output: Page });
    const request = { tenant: 'a', [REQUEST_CONTEXT_ID]: contextOf('a') };
    await runner.run(undefined, { request });
    await runner.run(undefined, { request });
    const ofOneRun = ['new Audit', 'dispose Audit'];
    expect(log).toEqual(['new TenantSteps', ...ofOneRun, ...ofOneRun]);
  });

  test("is the run's own where the app has no strategy", async () => {
    ContextIdFactory.apply(undefined as never);
    const { runner } = await start([TenantSteps], { output: Page });
    await runner.run(undefined, { request: { tenant: 'a' } });
    expect(log).toEqual(['new TenantSteps', 'dispose TenantSteps']);
  });

  test('is the only reason to ask the strategy, which may expect an HTTP request', async () => {
    ContextIdFactory.apply({ attach: (_, request: { headers }) => request.headers.tenant });
    const { runner } = await start([Session, SessionSteps], { output: Page });
    const page = await runner.run(undefined, { request: { user: 'ada' } });
    expect(page.value.session.request).toEqual({ user: 'ada' });
  });

  test('lends no request to one that is not durable', async () => {
    const { runner } = await start([Session, SessionSteps], { output: Page });
    const run = runner.run(undefined, { contextId: contextOf('a') });
    await expect(run).rejects.toMatchObject({ code: 'MISSING_REQUEST' });
  });
});

test('MISSING_REQUEST', () => {
  class Steps {
    @TwEntrypoint()
    page(): Page {
      return new Page(1);
    }
  }
  class ByProperty extends Steps {
    @Inject(REQUEST) request: unknown;
  }
  const run = async (providers, options?) =>
    (await start(providers, { output: Page })).runner.run(undefined, options);

  return expectMessages('missing-request', 'MISSING_REQUEST', {
    'in a property': () => run([ByProperty]),
    'in a factory': () =>
      run([{ provide: Steps, useFactory: () => new Steps(), inject: [REQUEST] }]),
    'in a transient one, through forwardRef': () => {
      class Forward extends Steps {
        constructor(@Inject(forwardRef(() => Session)) _session: unknown) {
          super();
        }
      }
      return run([{ provide: Forward, useClass: Forward, scope: Scope.TRANSIENT }, Session]);
    },
    'through a dependency': () => run([SessionSteps, Session]),
    'in a context that has none': () =>
      run([SessionSteps, Session], { contextId: ContextIdFactory.create() }),
  });
});

test('an @Optional() REQUEST may be missing', async () => {
  @Injectable()
  class Steps {
    constructor(@Optional() @Inject(REQUEST) readonly request: unknown) {}
    @TwEntrypoint()
    page(): Page {
      return new Page(this.request ?? 'nobody');
    }
  }
  const { runner } = await start([Steps], { output: Page });
  expect(await runner.run()).toEqual(new Page('nobody'));
  expect(await runner.run(undefined, { request: 'ada' })).toEqual(new Page('ada'));

  const inject = [{ token: REQUEST, optional: true }];
  const useFactory = (request) => new Steps(request);
  const made = await start([{ provide: Steps, useFactory, inject }], { output: Page });
  expect(await made.runner.run()).toEqual(new Page('nobody'));
});

describe('a cached workflow with a component that needs REQUEST', () => {
  const cache = { ttl: 60_000 };
  @Injectable()
  class Visitor {
    constructor(_session: Session) {}
    @TwEntrypoint()
    visit(_product: Product): void {}
  }
  @Injectable()
  class Pages {
    constructor(@Optional() @Inject(REQUEST) _request: unknown) {}
    @TwEntrypoint()
    page(product: Product): Page {
      return new Page(product.value);
    }
  }
  const providers = [Pages, Visitor, Session];
  const options = { input: Product, output: Page, cache };

  test('is refused at start-up, and by checkWorkflows', async () => {
    const what = 'Visitor injects REQUEST through Session, but a cached workflow has no request.';
    await expect(start(providers, options)).rejects.toThrow(what);
    const imports = [TypedWorkflowModule.forFeature(options)];
    await expect(checkWorkflows(nestModule('Shop', { imports, providers }))).rejects.toThrow(what);
  });

  test('runs if that component is pruned', async () => {
    const { runner } = await start(providers, { ...options, prune: true });
    expect(await runner.run(new Product(1))).toEqual(new Page(1));
  });
});
