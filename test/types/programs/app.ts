// Every name of the main entry, used with Nest's and cache-manager's own types.
import { CACHE_MANAGER } from '@nestjs/cache-manager';
import { Controller, type DynamicModule, Get, type InjectionToken } from '@nestjs/common';
import { type ContextId, ContextIdFactory, type ModuleRef } from '@nestjs/core';
import { createCache } from 'cache-manager';
import {
  type CacheOptions,
  each,
  type IResolver,
  type IScopedResolver,
  listOf,
  Option,
  optional,
  RequestSignal,
  type RunOptions,
  TwContainerBuilder,
  type TwEach,
  type TwOptional,
  type TwToken,
  type TwType,
  TypedWorkflowModule,
  type WorkflowDescription,
  WorkflowError,
  type WorkflowEvent,
  WorkflowGraphError,
  WorkflowRunner,
  type WorkflowSettings,
} from 'nestjs-typed-workflow';
import type { Observable } from 'rxjs';
import { Customer, Money, Payment, Price, ProductId, value } from './shop.js';

export const types: TwType[] = [Price, Payment, Money, Customer, Number, BigInt, listOf(String)];
export const list: TwToken<Price[]> = listOf(Price);
export const modifiers: [TwOptional<typeof Price>, TwEach<TwType>] = [optional(Price), each(Price)];
export const options: Option<number>[] = [Option.some(1), Option.none(), Option.from<number>(null)];

export class PriceWorkflow extends WorkflowRunner.for({ input: ProductId, output: Price }) {}

const cache: CacheOptions<ProductId> = {
  ttl: 60_000,
  refreshAfter: false,
  key: (id) => String(id.value),
  maxEntries: 1,
  store: value<InjectionToken>(),
  storeTimeout: 1,
  classes: [Money, Payment],
  version: '1',
  batch: false,
  maxWaiters: 1,
  lease: 1,
};

class Settings {
  async createWorkflowSettings(): Promise<WorkflowSettings> {
    return { cache: { ttl: 1, store: createCache() }, concurrency: 1, timeout: 1 };
  }
}

export const modules: DynamicModule[] = [
  TypedWorkflowModule.forFeature(),
  TypedWorkflowModule.forFeature({ input: [ProductId, optional(Customer)], output: Price }),
  TypedWorkflowModule.forFeature({ runner: PriceWorkflow, name: 'price', cache, timeout: 1 }),
  TypedWorkflowModule.forFeature({ include: [Payment], prune: { keep: [Payment] } }),
  TypedWorkflowModule.forFeatureAsync({ runner: PriceWorkflow, useClass: Settings, prune: true }),
  TypedWorkflowModule.forFeatureAsync({
    output: Price,
    useExisting: Settings,
    imports: [Settings],
  }),
  TypedWorkflowModule.forFeatureAsync({
    inject: ['TTL'],
    useFactory: (ttl: number) => ({ cache: { ttl, store: CACHE_MANAGER } }),
  }),
];

@Controller()
export class PricesController {
  constructor(
    private readonly prices: PriceWorkflow,
    private readonly untyped: WorkflowRunner<ProductId, Price>,
  ) {}

  @Get()
  price(@RequestSignal() signal: AbortSignal): Promise<[Price, Price, void]> {
    const id = new ProductId(1);
    const options: RunOptions = { signal, request: {}, contextId: ContextIdFactory.create() };
    return Promise.all([
      this.prices.run(id, options),
      this.untyped.run(id),
      this.prices.invalidate(id),
    ]);
  }

  inspect(): [Observable<WorkflowEvent>, WorkflowDescription, string] {
    return [this.prices.events$, this.prices.describe(), this.prices.toMermaid()];
  }
}

export const anyRunner: WorkflowRunner = value<PriceWorkflow>();
export const summary = (event: WorkflowEvent): string =>
  event.type === 'step:end' ? event.step : event.workflow;

export class ModuleResolver implements IResolver {
  constructor(private readonly moduleRef: ModuleRef) {}

  resolve<T>(token: InjectionToken<T>): T {
    return this.moduleRef.get(token);
  }

  createScope(options?: RunOptions): IScopedResolver {
    const contextId: ContextId | undefined = options?.contextId;
    return {
      resolve: <T>(token: InjectionToken<T>) => this.moduleRef.resolve<T>(token, contextId),
      dispose() {},
    };
  }
}

export const price: Promise<Price> = new TwContainerBuilder()
  .addComponents(Payment, Money)
  .registerExternalDi(value<ModuleResolver>())
  .withCache(cache)
  .build({ name: 'price', input: ProductId, output: Price, concurrency: 1, timeout: 1 })
  .run(new ProductId(1));

export function codesOf(error: unknown): string[] {
  if (error instanceof WorkflowGraphError) return error.problems.map((p) => p.code + p.message);
  return error instanceof WorkflowError ? [error.code] : [];
}
