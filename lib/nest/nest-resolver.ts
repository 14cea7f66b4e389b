import { type ContextId, ContextIdFactory, ModuleRef } from '@nestjs/core';
import {
  disposeAll,
  type Injector,
  type IResolver,
  type IScopedResolver,
} from '../container/resolver.js';
import type { Dependency } from '../decorators/marks.js';
import { WorkflowError } from '../model/errors.js';
import type { ProviderToken, RunOptions } from '../model/settings.js';
import type { Class } from '../model/types.js';
import {
  type AppView,
  behindAlias,
  isSingleton,
  type NestModule,
  type Provider,
} from './app-view.js';
import type { Found } from './find-components.js';
import { requestNeedOf } from './request-need.js';

/** Nest's dependency injection, as one workflow sees it. */
export class NestResolver implements IResolver, Injector {
  readonly owner: object;
  private providers = new Map<unknown, Provider | undefined>();
  private readonly requestNeeds = new Map<Provider, ReturnType<typeof requestNeedOf>>();

  constructor(
    private readonly app: AppView,
    private readonly workflow: string,
    /** Where tokens are looked up for a component that no module provides. */
    private readonly home: readonly NestModule[],
  ) {
    this.owner = app.container;
  }

  use(found: readonly Found[]): void {
    this.providers = new Map(found.map(({ component, provider }) => [component, provider]));
  }

  isSingleton(component: Class): boolean {
    return isSingleton(this.providers.get(component)!);
  }

  resolve<T>(component: ProviderToken<T>): T {
    return this.providers.get(component)!.instance as T;
  }

  /** What the component's constructor would be given for the token. */
  providerOf({ token }: Dependency, component: Class): Provider | undefined {
    const host = this.providers.get(component)?.host;
    const { forwardRef } = (token ?? {}) as { forwardRef?: () => unknown };
    const provider = this.app.visibleFrom(
      host ? [host] : this.home,
      forwardRef ? forwardRef() : token,
    );
    return provider && behindAlias(provider);
  }

  resolveDependency(dependency: Dependency, component: Class): unknown {
    const provider = this.providerOf(dependency, component);
    if (!provider || isSingleton(provider)) return provider?.instance;
    return moduleRefOf(provider).resolve(provider.token);
  }

  createScope({ request, contextId: callers }: RunOptions = {}): IScopedResolver {
    const contextId: ContextId = callers ?? ContextIdFactory.create();
    const made: unknown[] = [];
    let isRegistered = false;
    return {
      resolve: async <T>(component: ProviderToken<T>) => {
        const provider = this.providers.get(component)!;
        const moduleRef = moduleRefOf(provider);
        if (request === undefined) this.checkNeedsNoRequest(provider, callers);
        else if (!isRegistered) moduleRef.registerRequestByContextId(request, contextId);
        isRegistered = true;
        const instance = await moduleRef.resolve<T>(provider.token, contextId);
        if (!callers) made.push(instance);
        return instance;
      },
      dispose: () => disposeAll(made),
    };
  }

  // Nest would inject undefined.
  private checkNeedsNoRequest(provider: Provider, callers: ContextId | undefined): void {
    if (!this.requestNeeds.has(provider)) this.requestNeeds.set(provider, requestNeedOf(provider));
    const need = this.requestNeeds.get(provider);
    if (!need) return;
    // A durable context keeps its request in a parent that only Nest can find.
    if (callers?.getParent || (callers && need.request.getInstanceByContextId(callers).instance))
      return;
    const through = need.taker === provider ? '' : ` through ${String(need.taker.name)}`;
    throw new WorkflowError(
      'MISSING_REQUEST',
      `${String(provider.name)} of workflow "${this.workflow}" injects REQUEST${through}, but ` +
        'this run has none. Call run(input, { request }), or put what it needs in the input, ' +
        'as a cached or queued workflow must.',
    );
  }
}

function moduleRefOf({ host }: Provider): ModuleRef {
  return host!.providers.get(ModuleRef)!.instance as ModuleRef;
}
