import type { DiscoveryService, ModulesContainer } from '@nestjs/core';
import { declaredSteps, isComponent } from '../decorators/declarations.js';
import type { Surroundings } from '../graph/hints.js';
import { typesOf } from '../graph/plan.js';
import { readStep } from '../graph/read-step.js';
import { ignore } from '../model/maybe-async.js';
import type { Class, TwType } from '../model/types.js';

/** Nest's record of one provider. */
export type Provider = ReturnType<DiscoveryService['getProviders']>[number];
export type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;

/** What a Nest application holds, and who can see what. */
export class AppView implements Surroundings {
  constructor(
    private readonly discovery: DiscoveryService,
    readonly container: ModulesContainer,
  ) {}

  get modules(): NestModule[] {
    return [...this.container.values()];
  }

  providersOf(modules: NestModule[] = this.modules): Provider[] {
    return this.discovery.getProviders({}, modules);
  }

  importersOf(module: NestModule): NestModule[] {
    return this.modules.filter(({ imports }) => imports.has(module));
  }

  /** The provider that a constructor in one of these modules would be given for the token. */
  visibleFrom(modules: readonly NestModule[], token: unknown): Provider | undefined {
    const find = (module: NestModule) => module.providers.get(token as string);
    const own = modules.map(find).find(Boolean);
    if (own) return own;
    const reached = new Set(modules.flatMap(({ imports }) => [...imports]));
    for (const module of reached) {
      const provider = module.exports.has(token as string) && find(module);
      if (provider) return provider;
      for (const next of module.imports) if (module.exports.has(next.metatype)) reached.add(next);
    }
    return undefined;
  }

  producersOf(type: TwType): { step: string; module: string }[] {
    return this.providersOf().flatMap((provider) => {
      const component = provider.isAlias ? undefined : componentOf(provider);
      return (component ? declaredSteps(component) : [])
        .map((declared) => readStep(declared, `${component!.name}.${declared.method}`, ignore))
        .filter(({ results }) => typesOf(results).includes(type))
        .map(({ name }) => ({ step: name, module: provider.host!.name }));
    });
  }

  isProvider(type: TwType): boolean {
    return this.modules.some(({ providers }) => providers.has(type as Class));
  }

  modulesWithSteps(): string[] {
    const withSteps = this.modules.filter((module) => this.providersOf([module]).some(componentOf));
    return withSteps.map(({ name }) => name);
  }
}

/** The class that declares a provider's steps. After `overrideProvider`, only the token does. */
export function componentOf(provider: Provider): Class | undefined {
  const made = isSingleton(provider) ? classOf(provider.instance) : undefined;
  return [made, provider.inject ? undefined : provider.metatype, provider.token].find(isComponent);
}

export function isSingleton(provider: Provider): boolean {
  return provider.isDependencyTreeStatic() && !provider.isTransient;
}

/** Until then, Nest holds an empty placeholder for it. */
export function isBuilt(provider: Provider): boolean {
  return !provider.metatype || provider.initTime !== undefined;
}

/** What a `useExisting` provider stands for. */
export function behindAlias(provider: Provider): Provider {
  const target = provider.isAlias ? (provider.getCtorMetadata()?.[0] as Provider) : undefined;
  return target ? behindAlias(target) : provider;
}

function classOf(instance: unknown): unknown {
  try {
    return (Object.getPrototypeOf(instance ?? {}) as object | null)?.constructor;
  } catch {
    // Some providers are proxies that refuse to be looked at outside a request.
    return undefined;
  }
}
