// Reads Nest's records of providers.
import { Scope } from '@nestjs/common';
import { type DiscoveryService, ModuleRef } from '@nestjs/core';
import { isComponent } from '../decorators/declarations.js';
import type { Class } from '../support/classes.js';
import { nameOf } from '../support/text.js';

/** Nest's record of one provider. */
export type Provider = ReturnType<DiscoveryService['getProviders']>[number];

/** The class that declares a provider's steps. After `overrideProvider`, only the token does. */
export function componentOf(provider: Provider): Class | undefined {
  const made = isBuilt(provider) && isSingleton(provider) ? classOf(provider.instance) : undefined;
  return [made, provider.inject ? undefined : provider.metatype, provider.token].find(isComponent);
}

/** Nest 11 keeps its first answer, so never ask this of a provider that `isPending`. */
export function isSingleton(provider: Provider): boolean {
  return provider.isDependencyTreeStatic() && !provider.isTransient;
}

/** Whether it looks like a singleton for which Nest still holds an empty placeholder. */
export function isPending(provider: Provider): boolean {
  if (isBuilt(provider) || provider.isTransient) return false;
  return treeOf(provider, linkedSoFar).every(({ scope }) => scope !== Scope.REQUEST);
}

/** Whether it is a singleton, or looks like one that Nest is still making. */
export function hasOneValue(provider: Provider): boolean {
  return isPending(provider) || isSingleton(provider);
}

/** What a `useExisting` provider stands for. */
export function behindAlias(provider: Provider): Provider {
  const target = provider.isAlias ? (provider.getCtorMetadata()?.[0] as Provider) : undefined;
  return target ? behindAlias(target) : provider;
}

/** A provider and all that it depends on, each after its own dependencies. */
export function treeOf(root: Provider, needsOf: (provider: Provider) => Provider[]): Provider[] {
  const seen = new Set<Provider>();
  const visit = (provider: Provider): Provider[] => {
    if (seen.has(provider)) return [];
    seen.add(provider);
    return [...needsOf(provider).flatMap(visit), provider];
  };
  return visit(root);
}

/** What to call it in a message. */
export function labelOf(provider: Provider): string {
  const name: unknown = provider.name;
  return (typeof name === 'symbol' && name.description) || nameOf(name);
}

export function moduleRefOf({ host }: Provider): ModuleRef {
  return host!.providers.get(ModuleRef)!.instance as ModuleRef;
}

function isBuilt({ metatype, initTime }: Provider): boolean {
  // Values and each module's ModuleRef are there from the start, and so are never timed.
  return !metatype || metatype === (ModuleRef as Class) || initTime !== undefined;
}

/** The dependencies from which Nest would now work out the provider's scope. */
function linkedSoFar(provider: Provider): Provider[] {
  const linked: (Provider | undefined)[] = [
    ...(provider.getCtorMetadata() ?? []),
    ...(provider.getPropertiesMetadata() ?? []).map(({ wrapper }) => wrapper),
    ...(provider.getEnhancersMetadata() ?? []),
  ];
  return linked.filter((other) => other !== undefined);
}

function classOf(instance: unknown): unknown {
  try {
    return (Object.getPrototypeOf(instance ?? {}) as object | null)?.constructor;
  } catch {
    // Some providers are proxies that refuse to be looked at outside a request.
    return undefined;
  }
}
