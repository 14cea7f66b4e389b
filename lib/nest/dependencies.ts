// What a provider injects, read from its declaration. Nest's own record would not do: Nest 11
// has none for a request-scoped provider until it has first been made.
import { REQUEST } from '@nestjs/core';
import { followForwardRef } from '../decorators/metadata.js';
import { INJECTION_KEYS as KEYS } from '../decorators/nest-metadata.js';
import { visibleFrom } from './app-view.js';
import { labelOf, type Provider, treeOf } from './providers.js';

interface Declared {
  readonly token: unknown;
  readonly optional: boolean;
}

/** A provider that cannot do without `REQUEST`. */
export interface RequestNeed {
  readonly taker: Provider;
  readonly request: Provider;
}

export function declaredTreeOf(root: Provider): Provider[] {
  return treeOf(root, (taker) => dependenciesOf(taker).map(({ provider }) => provider));
}

/** The provider's own need first, then those of what it depends on. */
export function requestNeedsOf(root: Provider): RequestNeed[] {
  return declaredTreeOf(root)
    .reverse()
    .flatMap((taker) =>
      dependenciesOf(taker)
        .filter(({ provider, optional }) => provider.token === REQUEST && !optional)
        .map(({ provider }) => ({ taker, request: provider })),
    );
}

/** Completes a message that begins with the name of `root`. */
export function injectsRequest(root: Provider, taker: Provider): string {
  return taker === root ? 'injects REQUEST' : `injects REQUEST through ${labelOf(taker)}`;
}

function dependenciesOf(taker: Provider): { provider: Provider; optional: boolean }[] {
  const declared = taker.inject?.map(ofFactory) ?? (taker.metatype ? ofClass(taker.metatype) : []);
  return declared.flatMap(({ token, optional }) => {
    const provider = visibleFrom([taker.host!], followForwardRef(token));
    return provider ? { provider, optional } : [];
  });
}

function ofFactory(entry: unknown): Declared {
  const wrapped = typeof entry === 'object' ? (entry as Partial<Declared>) : undefined;
  return { token: wrapped?.token ?? entry, optional: wrapped?.optional === true };
}

function ofClass(type: object): Declared[] {
  const listed = <T>(key: string) => (Reflect.getMetadata(key, type) ?? []) as T[];
  const tokens = [...listed('design:paramtypes')];
  for (const { index, param } of listed<{ index: number; param: unknown }>(KEYS.parameters)) {
    tokens[index] = param;
  }
  const params = Array.from(tokens, (token, index) => ({
    token,
    optional: listed(KEYS.optionalParameters).includes(index),
  }));
  const properties = listed<{ key: string; type: unknown }>(KEYS.properties).map(
    ({ key, type }) => ({
      token: type,
      optional: listed(KEYS.optionalProperties).includes(key),
    }),
  );
  return [...params, ...properties];
}
