import { describe, expect, jest, test } from '@jest/globals';
import { Inject, Injectable, Module, Scope } from '@nestjs/common';
import { ContextIdFactory, LazyModuleLoader, REQUEST } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  Option,
  Results,
  TwContainerBuilder,
  TwEntrypoint,
  TypedWorkflowModule,
  WorkflowCache,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { checkWorkflows, withValues } from 'nestjs-typed-workflow/testing';
import { expectMessages } from '../graph/golden.js';
import { eventsOf } from '../run/kit.js';
import { startApp } from '../support/app.js';
import { moduleOf, started, startWith } from './support.js';

const { forFeature, forFeatureAsync } = TypedWorkflowModule;

@Injectable()
class Users {
  created: string[] = [];
}

@Injectable()
class Register extends WorkflowRunner.for({ input: String, output: 'user' }) {
  inits = 0;

  constructor(private readonly users: Users) {
    super();
  }

  onModuleInit() {
    this.inits++;
  }

  @TwEntrypoint()
  user({ input }: Results<Register>) {
    return { id: this.users.created.push(input) };
  }
}

@Injectable()
class Caller {
  constructor(readonly register: Register) {}
}

describe('a runner class that is listed in providers', () => {
  test('is made once by Nest, and is injected and exported by its class', async () => {
    const app = await startApp({ imports: [moduleOf(Register, {}, [Users])], providers: [Caller] });
    const { register } = app.get(Caller);

    expect(await register.run('ann')).toEqual({ id: 1 });
    expect(app.get(Users).created).toEqual(['ann']);
    expect(app.get(Register)).toBe(register);
    expect(Reflect.ownKeys({ ...register }).sort()).toEqual(['inits', 'users']);
    expect(register.inits).toBe(1);
    expect(app.logs.filter(({ level }) => level !== 'log')).toEqual([]);
  });

  test('is also reached through exports: [TypedWorkflowModule]', async () => {
    @Module({
      imports: [forFeature({ runner: Register })],
      providers: [Register, Users],
      exports: [TypedWorkflowModule],
    })
    class UsersModule {}
    const app = await startApp({ imports: [UsersModule], providers: [Caller] });

    expect(await app.get(Caller).register.run('ann')).toEqual({ id: 1 });
    expect(app.get(Caller).register.inits).toBe(1);
    const copy = withValues(app.get(Caller).register, [['user', { id: 9 }]]);
    expect(await copy.run('bob')).toEqual({ id: 9 });
  });

  test('can be subscribed to in the constructor of what injects it', async () => {
    let events;
    const watcher = {
      provide: 'watcher',
      useFactory: (register) => (events = eventsOf(register)),
      inject: [Register],
    };
    await (await started(Register, {}, [Users, watcher])).run('ann');
    expect(events.at(-1).type).toBe('run:end');
  });

  test('takes its settings from forFeatureAsync, and may inherit its steps', async () => {
    class Inheriting extends Register {}
    const app = await startApp({
      imports: [
        forFeatureAsync({
          runner: Inheriting,
          useFactory: async () => ({ cache: { ttl: 1_000 } }),
        }),
      ],
      providers: [Inheriting, Users],
    });
    const register = app.get(Inheriting);
    expect([await register.run('ann'), await register.run('ann')]).toEqual([{ id: 1 }, { id: 1 }]);
  });

  test('has a cache and events for each forFeature(), in each app', async () => {
    const Shared = moduleOf(Register, { cache: { ttl: 1_000 } }, [Users]);
    const Uncached = moduleOf(Register, {}, [Users]);
    const [one, two] = [
      await startApp({ imports: [Shared, Uncached] }),
      await startApp({ imports: [Shared] }),
    ];
    const [cached, uncached, other] = [
      one.select(Shared),
      one.select(Uncached),
      two.select(Shared),
    ].map((module) => module.get(Register, { strict: true }));
    const events = eventsOf(other);

    for (const register of [cached, cached, uncached, uncached]) await register.run('ann');
    expect(events).toEqual([]);
    await other.run('ann');
    expect([cached, uncached, other].map(({ users }) => users.created.length)).toEqual([1, 2, 1]);
  });

  test('has only its own steps and those it includes, and lends none to its module', async () => {
    const calls: string[] = [];
    class Note {}
    class Included {
      @TwEntrypoint() note(): Note {
        calls.push('included');
        return new Note();
      }
    }
    class Rest {
      @TwEntrypoint() rest(_: Note) {
        calls.push('rest');
      }
    }
    class Own extends WorkflowRunner.for({}) {
      @TwEntrypoint() own(_: Note) {
        calls.push('own');
      }
    }
    class Plain extends WorkflowRunner.for({}) {}
    const app = await startApp({
      imports: [forFeature({ runner: Own, include: [Included] }), forFeature({ runner: Plain })],
      providers: [Own, Included, Rest, { provide: 'alias', useExisting: Own }],
    });

    await app.get(Own).run();
    await app.get(Plain).run();
    expect(calls).toEqual(['included', 'own', 'included', 'rest']);
  });

  test.each([
    ['useClass', { useClass: class Sub extends Register {} }],
    ['useFactory', { useFactory: (users) => new Register(users), inject: [Users] }],
    ['useValue', { useValue: new Register(new Users()) }],
  ])('may come from %s', async (_, provider) => {
    const app = await startApp({
      imports: [forFeature({ runner: Register })],
      providers: [{ provide: Register, ...provider }, Users],
    });
    expect(await app.get(Register).run('ann')).toEqual({ id: 1 });
  });

  test('works in a lazy module', async () => {
    const app = await startApp({});
    const lazy = await app.get(LazyModuleLoader).load(() => moduleOf(Register, {}, [Users]));
    expect(await lazy.get(Register).run('ann')).toEqual({ id: 1 });
  });

  test('can be replaced by overrideProvider', async () => {
    const run = jest.fn(async () => 'mocked');
    const app = await Test.createTestingModule({
      imports: [moduleOf(Register, {}, [Users])],
      providers: [Caller],
    })
      .overrideProvider(Register)
      .useValue({ run })
      .compile();
    await app.init();

    expect(await app.get(Caller).register.run('ann')).toBe('mocked');
    expect(app.get(Register).run).toBe(run);
    await app.close();
  });

  test('can be replaced by a subclass that overrides a step', async () => {
    @Injectable()
    class Fake extends Register {
      constructor() {
        super(new Users());
      }
      override user() {
        return { id: 7 };
      }
    }
    const app = await Test.createTestingModule({
      imports: [moduleOf(Register, {}, [Users])],
      providers: [Caller],
    })
      .overrideProvider(Register)
      .useClass(Fake)
      .compile();
    await app.init();

    expect(await app.get(Register).run('ann')).toEqual({ id: 7 });
    expect(app.get(Register)).toBe(app.get(Caller).register);
    await app.close();
  });

  test('is checked by checkWorkflows', async () => {
    const [description] = await checkWorkflows(moduleOf(Register, { strict: 'all' }, [Users]));
    expect(description).toEqual((await started(Register, {}, [Users])).describe());
  });

  test('lends its steps to a workflow that names it in include', async () => {
    @Module({ imports: [forFeature({ input: String, include: [Register] })] })
    class BorrowingModule {}
    @Module({ imports: [moduleOf(Register, {}, [Users]), BorrowingModule] })
    class AppModule {}
    const app = await startApp({ imports: [AppModule] });

    await app.get(WorkflowRunner).run('ann');
    expect(app.get(Users).created).toEqual(['ann']);
    expect(await checkWorkflows(AppModule)).toHaveLength(2);
  });

  test('runs in the builder, with the signature that it declares', async () => {
    const resolver = {
      isSingleton: () => true,
      resolve: () => new Register(new Users()),
      createScope: jest.fn(),
    };
    const builder = () => new TwContainerBuilder().registerExternalDi(resolver);
    for (const runner of [
      builder().build({ runner: Register }),
      builder().addComponents(Register).build(),
    ]) {
      expect([runner.describe().name, await runner.run('ann')]).toEqual(['Register', { id: 1 }]);
    }
  });

  test.each([[null], [undefined], [Option.none()], [Option.some(1)]])(
    'has %j as its output from the cache too',
    async (value) => {
      const load = jest.fn(() => value);
      class Find extends WorkflowRunner.for({ input: Number, output: 'row' }) {
        @TwEntrypoint() row(_: number) {
          return load();
        }
      }
      const app = await startWith(Find, { cache: { ttl: 1_000 } });
      const [find, cache] = [app.get(Find), app.get(WorkflowCache)];
      await cache.set(find, 2, value);

      expect([await find.run(1), await find.run(1), await find.run(2)]).toEqual([
        value,
        value,
        value,
      ]);
      expect(await cache.peek(find, 1)).toEqual(Option.some(value));
      expect(load).toHaveBeenCalledTimes(1);
    },
  );
});

describe.each([
  ['request-scoped', Scope.REQUEST],
  ['transient', Scope.TRANSIENT],
])('a %s runner class', (_, scope) => {
  function counter() {
    const disposed: number[] = [];
    let made = 0;
    @Injectable({ scope })
    class Counter extends WorkflowRunner.for({ input: Number, output: 'who' }) {
      readonly id = ++made;
      @TwEntrypoint() other() {}
      @TwEntrypoint({ after: ['other'] }) who(_: number) {
        return this.id;
      }
      [Symbol.dispose]() {
        disposed.push(this.id);
      }
    }
    return { Counter, disposed };
  }

  test('runs the steps on the instance that was called, and does not dispose it', async () => {
    const { Counter, disposed } = counter();
    const app = await startWith(Counter);
    const [a, b] = [await app.resolve(Counter), await app.resolve(Counter)];
    const events = eventsOf(a);

    const copy = withValues(b, [['other', undefined]]);
    expect([await a.run(0), await b.run(0), await a.run(0), await copy.run(0)]).toEqual([
      1, 2, 1, 2,
    ]);
    expect(events.filter(({ type }) => type === 'run:end')).toHaveLength(3);
    expect(disposed).toEqual([]);
  });

  test('hears a signal that the options hold in a getter', async () => {
    const { Counter } = counter();
    const controller = new AbortController();
    controller.abort('left');
    await expect(
      (await (await startWith(Counter)).resolve(Counter)).run(0, controller),
    ).rejects.toBe('left');
  });

  test('shares one cache, whose loads make and dispose an instance of their own', async () => {
    const { Counter, disposed } = counter();
    const app = await startWith(Counter, { cache: { ttl: 1_000 } });
    const [a, b] = [await app.resolve(Counter), await app.resolve(Counter)];

    expect([await a.run(0), await b.run(0), await b.run(0, { cache: 'bypass' })]).toEqual([
      3, 3, 2,
    ]);
    expect(disposed).toEqual([3]);
  });
});

test('a runner class that injects REQUEST needs no "request" option', async () => {
  @Injectable()
  class Me extends WorkflowRunner.for({ output: 'user' }) {
    constructor(@Inject(REQUEST) private readonly request) {
      super();
    }
    @TwEntrypoint() user() {
      return this.request.user;
    }
  }
  const app = await startWith(Me);
  const runAs = async (user) => {
    const id = ContextIdFactory.create();
    app.registerRequestByContextId({ user }, id);
    return (await app.resolve(Me, id)).run();
  };
  expect(await Promise.all([runAs('ann'), runAs('bob')])).toEqual(['ann', 'bob']);
});

test('overrideProvider can replace a runner class by a mock for each request', async () => {
  const app = await Test.createTestingModule({ imports: [moduleOf(Register, {}, [Users])] })
    .overrideProvider(Register)
    .useFactory({ factory: ({ user }) => ({ run: async () => user }), inject: [REQUEST] })
    .compile();
  await app.init();
  const id = ContextIdFactory.create();
  app.registerRequestByContextId({ user: 'ann' }, id);

  expect(await (await app.resolve(Register, id)).run('')).toBe('ann');
  await app.close();
});

test('a runner class that is set up wrongly says how to mend it', () => {
  class Hiding extends WorkflowRunner.for({}) {
    @TwEntrypoint() override run() {
      return Promise.resolve();
    }
  }
  const perRequest = {
    provide: Register,
    useFactory: () => new Register(new Users()),
    scope: Scope.REQUEST,
  };

  return expectMessages('set-up', 'INVALID_OPTIONS', {
    'no forFeature': async () =>
      (await startApp({ providers: [Register, Users] })).get(Register).run('ann'),
    'two forFeature': () =>
      startApp({
        imports: [forFeature({ runner: Register }), forFeature({ runner: Register })],
        providers: [Register, Users],
      }),
    'listed a second time': () =>
      startApp({ imports: [moduleOf(Register, {}, [Users])], providers: [Register, Users] }),
    'a request-scoped factory': () =>
      startApp({ imports: [forFeature({ runner: Register })], providers: [perRequest] }),
    'a step called run': () => startWith(Hiding),
  });
});
