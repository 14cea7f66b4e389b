// If this fails after an upgrade of Nest, mend lib/nest/nest-internals.ts or lib/decorators/nest-metadata.ts.
import { describe, expect, test } from '@jest/globals';
import {
  Controller,
  Get,
  Inject,
  Injectable,
  Logger,
  Module,
  Optional,
  Scope,
  UseFilters,
  UseGuards,
  UseInterceptors,
  UsePipes,
} from '@nestjs/common';
import {
  ContextIdFactory,
  LazyModuleLoader,
  ModuleRef,
  ModulesContainer,
  REQUEST,
} from '@nestjs/core';
import { Query, Resolver } from '@nestjs/graphql';
import { MessagePattern } from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { TypedWorkflowModule } from 'nestjs-typed-workflow';
import {
  ENHANCER_KEYS,
  HANDLER_CLASS_KEYS,
  HANDLER_METHOD_KEYS,
  INJECTION_KEYS,
} from '../../lib/decorators/nest-metadata.js';
import * as nest from '../../lib/nest/nest-internals.js';

@Injectable()
class Plain {}
@Injectable({ scope: Scope.REQUEST, durable: true })
class Durable {}
@Injectable({ scope: Scope.TRANSIENT })
class Transient {}
@Injectable()
class Taker {
  @Optional() @Inject(Plain) property;
  constructor(@Optional() @Inject(Durable) readonly durable) {}
}

async function compiled(imports: unknown[] = []) {
  const factory = { provide: 'made', useFactory: () => 1, inject: [Plain] };
  @Module({
    imports: imports as never,
    providers: [
      Plain,
      Durable,
      Transient,
      Taker,
      factory,
      { provide: 'alias', useExisting: Plain },
    ],
  })
  class AppModule {}
  const app = await Test.createTestingModule({ imports: [AppModule] }).compile();
  const container = app.get(ModulesContainer);
  const recordOf = (type) => [...container.values()].find(({ metatype }) => metatype === type)!;
  const module = recordOf(AppModule);
  return { app, container, module, recordOf, provider: (token) => module.providers.get(token)! };
}

describe("Nest's records", () => {
  test('say what each provider is', async () => {
    const { container, module, provider } = await compiled();
    nest.checkNestRecords(container);

    expect(provider(Plain)).toMatchObject({ token: Plain, metatype: Plain, name: 'Plain' });
    expect(provider(Plain).host).toBe(module);
    expect(provider('made').inject).toEqual([Plain]);
    expect([provider(Durable).scope, provider(Durable).durable]).toEqual([Scope.REQUEST, true]);
    expect([Plain, Transient].map((it) => provider(it).isTransient)).toEqual([false, true]);
    expect([Plain, Taker].map((it) => provider(it).isDependencyTreeStatic())).toEqual([
      true,
      false,
    ]);
    expect([Plain, Taker].map((it) => nest.isTreeDurable(provider(it)))).toEqual([false, true]);
    expect([Plain, Taker].map((it) => nest.isBuilt(provider(it)))).toEqual([true, false]);
    expect(nest.aliasTarget(provider('alias'))).toBe(provider(Plain));
  });

  test('hold what a context has made, and what that was linked to', async () => {
    const { app, provider } = await compiled();
    const context = ContextIdFactory.create();
    expect(nest.heldIn(context, provider(Durable)).isResolved).toBe(false);

    const { durable } = await app.resolve(Taker, context);
    expect(nest.heldIn(context, provider(Durable))).toEqual({
      instance: durable,
      isResolved: true,
    });
    expect(nest.linkedSoFar(provider(Taker)).map(({ token }) => token)).toEqual([Durable, Plain]);
  });

  test('can be changed: the order of hooks, and the providers that get them', async () => {
    const stopped: string[] = [];
    const hooks = (name) => ({
      provide: name,
      useValue: { onModuleDestroy: () => stopped.push(name) },
    });
    @Module({ providers: [hooks('deep'), hooks('removed')] })
    class DeepModule {}
    const { app, module, recordOf } = await compiled([DeepModule]);

    nest.setDistance(recordOf(DeepModule), -1);
    nest.addValue(module, hooks('added'));
    nest.removeProvider(recordOf(DeepModule), 'removed' as never);
    await app.init();
    await app.close();
    expect(stopped).toEqual(['deep', 'added']);
  });

  test('give a clear error where a member is missing', async () => {
    const { module, provider } = await compiled();
    const bare = { isAlias: true } as never;
    const withoutScope = new Proxy(provider(ModuleRef), { has: (_, key) => key !== 'isTransient' });
    const changed = Object.create(module, {
      providers: { value: new Map([[ModuleRef, withoutScope]]) },
    });
    const uses = {
      isTransient: () => nest.checkNestRecords(new Map([['', changed]]) as never),
      distance: () => nest.setDistance(bare, -1),
      addProvider: () => nest.addValue(bare, { provide: 'a', useValue: 1 }),
      getCtorMetadata: () => nest.aliasTarget(bare),
      getPropertiesMetadata: () => nest.linkedSoFar(bare),
      isDependencyTreeDurable: () => nest.isTreeDurable(bare),
      getInstanceByContextId: () => nest.heldIn({ id: 1 }, bare),
    };
    for (const [member, use] of Object.entries(uses)) {
      expect(use).toThrow(`This version of @nestjs/core has changed "${member}"`);
    }
  });

  test.each(['inject', 'scope', 'durable'])('stop start-up if "%s" has moved', async (member) => {
    const { app, container } = await compiled();
    const [core] = container.values();
    delete core!.providers.get(REQUEST)![member];

    @Module({ imports: [TypedWorkflowModule.forFeature()] })
    class LazyModule {}
    await expect(app.get(LazyModuleLoader).load(() => LazyModule)).rejects.toThrow(
      `This version of @nestjs/core has changed "${member}"`,
    );
  });
});

test("the process's logger can be read", () => {
  const [before, logger] = [nest.processLogger(), { log() {}, warn() {}, error() {} }];
  Logger.overrideLogger(logger);
  expect(nest.processLogger()).toBe(logger);
  Logger.overrideLogger(before ?? false);
});

describe("Nest's decorators record", () => {
  test('what is injected', () => {
    expect(Object.values(INJECTION_KEYS).map((key) => Reflect.getMetadata(key, Taker))).toEqual([
      [{ index: 0, param: Durable }],
      [0],
      [{ key: 'property', type: Plain }],
      ['property'],
    ]);
  });

  test('enhancers', () => {
    @UseGuards(Plain)
    @UseInterceptors(Plain)
    @UsePipes(Plain)
    @UseFilters(Plain)
    class Enhanced {}
    expect(Reflect.getMetadataKeys(Enhanced).sort()).toEqual(Object.keys(ENHANCER_KEYS).sort());
  });

  test('handlers', () => {
    @Controller()
    class Routes {
      @Get() get() {}
      @MessagePattern('a') message() {}
    }
    @Resolver(() => Plain)
    class Fields {
      @Query(() => String) query() {}
    }
    const unmarked = (keys, targets) =>
      targets.filter((it) => !keys.some((key) => Reflect.hasMetadata(key, it)));
    const { get, message } = Routes.prototype;
    expect(unmarked(HANDLER_CLASS_KEYS, [Routes, Fields, Plain])).toEqual([Plain]);
    expect(unmarked(HANDLER_METHOD_KEYS, [get, message, Fields.prototype.query])).toEqual([]);
  });
});
