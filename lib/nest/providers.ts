// Reads Nest's records of providers.
import { Scope } from '@nestjs/common';
import { type DiscoveryService, ModuleRef, REQUEST } from '@nestjs/core';
import { isComponent } from '../decorators/declarations.js';
import { type Class, nameOf } from '../model/types.js';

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
  return treeOf(provider).every(({ scope }) => scope !== Scope.REQUEST);
}

/** What a `useExisting` provider stands for. */
export function behindAlias(provider: Provider): Provider {
  const target = provider.isAlias ? (provider.getCtorMetadata()?.[0] as Provider) : undefined;
  return target ? behindAlias(target) : provider;
}

/** A provider and all that it depends on, each after its own dependencies. */
export function treeOf(root: Provider): Provider[] {
  const seen = new Set<Provider>();
  const visit = (provider: Provider): Provider[] => {
    if (seen.has(provider)) return [];
    seen.add(provider);
    const enhancers = provider.getEnhancersMetadata() ?? [];
    const needed = [...dependenciesOf(provider).map((need) => need.provider), ...enhancers];
    return [...needed.flatMap(visit), provider];
  };
  return visit(root);
}

/** The provider of `REQUEST`, if `taker` itself injects that without `@Optional()`. */
export function requestTakenBy(taker: Provider): Provider | undefined {
  return dependenciesOf(taker).find(
    ({ provider, optional }) => provider.token === REQUEST && !optional,
  )?.provider;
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

function dependenciesOf(taker: Provider): { provider: Provider; optional: boolean }[] {
  const listed = (key: string) =>
    ((taker.metatype && Reflect.getMetadata(key, taker.metatype)) ?? []) as unknown[];
  const isOptional = (index: number) =>
    taker.inject
      ? (taker.inject[index] as { optional?: boolean } | undefined)?.optional === true
      : listed('optional:paramtypes').includes(index);

  const params = ((taker.getCtorMetadata() ?? []) as (Provider | undefined)[]).flatMap(
    (provider, index) => (provider ? { provider, optional: isOptional(index) } : []),
  );
  const properties = (taker.getPropertiesMetadata() ?? []).map(({ key, wrapper }) => ({
    provider: wrapper,
    optional: listed('optional:properties_metadata').includes(key),
  }));
  return [...params, ...properties];
}

function classOf(instance: unknown): unknown {
  try {
    return (Object.getPrototypeOf(instance ?? {}) as object | null)?.constructor;
  } catch {
    // Some providers are proxies that refuse to be looked at outside a request.
    return undefined;
  }
}
