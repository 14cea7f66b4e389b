// Questions about a provider.
import { Scope } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { isComponent } from '../decorators/declarations.js';
import type { Class } from '../support/classes.js';
import { nameOf } from '../support/text.js';
import { aliasTarget, isBuilt, linkedSoFar, type Provider } from './nest-internals.js';

export type { Provider };

/** The class that declares a provider's steps. After `overrideProvider`, only the token does. */
export function componentOf(provider: Provider): Class | undefined {
  const made = isBuilt(provider) && isSingleton(provider) ? classOf(provider.instance) : undefined;
  return [made, provider.inject ? undefined : provider.metatype, provider.token].find(isComponent);
}

/** Never ask this of a provider that `isPending`: Nest 11 would keep the early, wrong answer. */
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
  const target = aliasTarget(provider);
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

function classOf(instance: unknown): unknown {
  try {
    return (Object.getPrototypeOf(instance ?? {}) as object | null)?.constructor;
  } catch {
    // Some providers are proxies that refuse to be looked at outside a request.
    return undefined;
  }
}
