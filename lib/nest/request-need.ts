import { REQUEST } from '@nestjs/core';
import type { Provider } from './app-view.js';

/** Who takes `REQUEST` without `@Optional()`: a provider itself, or one that it depends on. */
export function requestNeedOf(root: Provider): { taker: Provider; request: Provider } | undefined {
  const reached = new Set([root]);
  for (const taker of reached) {
    for (const { provider, optional } of dependenciesOf(taker)) {
      if (provider.token === REQUEST && !optional) return { taker, request: provider };
      if (!provider.isDependencyTreeStatic()) reached.add(provider);
    }
  }
  return undefined;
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
