import { type ContextId, ContextIdFactory, type ModuleRef } from '@nestjs/core';
import { disposeAll, type IScopedResolver } from '../container/resolver.js';
import { WorkflowError } from '../model/errors.js';
import type { RunOptions } from '../model/settings.js';
import type { ProviderToken } from '../support/classes.js';
import { isRecord } from '../support/objects.js';
import {
  declaredTreeOf,
  injectsRequest,
  type RequestNeed,
  requestNeedsOf,
} from './dependencies.js';
import { heldIn, isTreeDurable } from './nest-internals.js';
import { labelOf, moduleRefOf, type Provider } from './providers.js';

/** What making a per-run component involves, worked out once. */
export interface Recipe {
  readonly provider: Provider;
  readonly moduleRef: ModuleRef;
  /** The workflow's other request-scoped components that Nest makes on the way. */
  readonly alsoMade: readonly Provider[];
  readonly requestNeeds: readonly RequestNeed[];
  /** Whether it, or anything that it depends on, is durable. */
  readonly hasDurable: boolean;
}

export function recipeFor(provider: Provider, components: ReadonlySet<unknown>): Recipe {
  const tree = declaredTreeOf(provider);
  const isShared = (other: Provider) =>
    components.has(other) && !other.isTransient && !other.isDependencyTreeStatic();
  return {
    provider,
    moduleRef: moduleRefOf(provider),
    alsoMade: tree.filter((other) => other !== provider && isShared(other)),
    requestNeeds: requestNeedsOf(provider),
    hasDurable: tree.some(({ durable }) => durable),
  };
}

/** One run's DI context: its own, or the one that its caller owns. */
export class NestScope implements IScopedResolver {
  private readonly contextId: ContextId;
  private readonly made = new Set<unknown>();
  private hasRequest = false;

  constructor(
    private readonly workflow: string,
    private readonly recipeOf: (component: unknown) => Recipe,
    private readonly options: RunOptions,
  ) {
    this.contextId = options.contextId ?? ContextIdFactory.create();
  }

  async resolve<T>(component: ProviderToken<T>): Promise<T> {
    const recipe = this.recipeOf(component);
    if (recipe.hasDurable) this.shareDurables();
    this.provideRequest(recipe);
    let instance: T | undefined;
    try {
      return (instance = await recipe.moduleRef.resolve<T>(recipe.provider.token, this.contextId));
    } finally {
      if (!this.options.contextId) this.own(recipe, instance);
    }
  }

  dispose(): Promise<void> {
    return disposeAll([...this.made]);
  }

  /** Takes the request's durable providers from where the app's `ContextIdStrategy` keeps them. */
  private shareDurables(): void {
    const { contextId: own, options } = this;
    if (options.contextId || own.getParent || !isRecord(options.request)) return;
    const ofRequest = ContextIdFactory.getByRequest(options.request);
    if (!ofRequest.getParent) return;
    // Nest copies the strategy's payload onto the request too. Nest 11 gives a durable provider
    // the request in place of the payload, so it must be found there.
    if (!Object.isFrozen(options.request)) Object.assign(options.request, ofRequest.payload);
    own.payload = ofRequest.payload;
    own.getParent = (info) => {
      const home = ofRequest.getParent!(info);
      return home === ofRequest ? own : home;
    };
  }

  /** Notes the instances that this run has made, and so must dispose. */
  private own({ provider: component, alsoMade }: Recipe, instance: unknown): void {
    for (const provider of alsoMade.filter((other) => !this.isShared(other))) {
      const slot = heldIn(this.contextId, provider);
      if (slot.isResolved) this.made.add(slot.instance);
    }
    if (!this.isShared(component)) this.made.add(instance);
  }

  /** Whether the app's `ContextIdStrategy` keeps the instance in a context that outlives the run. */
  private isShared(provider: Provider): boolean {
    const isDurable = !provider.isTransient && isTreeDurable(provider);
    const home = this.contextId.getParent?.({ token: provider.token, isTreeDurable: isDurable });
    return home !== undefined && home !== this.contextId;
  }

  private provideRequest({ provider, moduleRef, requestNeeds }: Recipe): void {
    const { contextId, options } = this;
    if (this.hasRequest) return;
    if (options.request !== undefined) {
      moduleRef.registerRequestByContextId(options.request, contextId);
      this.hasRequest = true;
      return;
    }
    // With no request registered, Nest would silently inject undefined for REQUEST.
    for (const { taker, request } of requestNeeds) {
      const getsPayload = contextId.payload !== undefined && isTreeDurable(taker);
      if (getsPayload || heldIn(contextId, request).instance) continue;
      throw new WorkflowError(
        'MISSING_REQUEST',
        `${labelOf(provider)} of workflow "${this.workflow}" ${injectsRequest(provider, taker)}, but ` +
          'this run has none. Call run(input, { request }), or put what it needs in the input, ' +
          'as a cached or queued workflow must.',
      );
    }
  }
}
