// What every forRootAsync() and forFeatureAsync() shares: settings from a factory or from a class.
import type { InjectionToken, ModuleMetadata, Provider, Type } from '@nestjs/common';
import type { Report } from '../model/errors.js';
import * as is from '../support/option-rules.js';

/** Where a module gets its settings. `Factory` is what `useClass` and `useExisting` name. */
export interface AsyncOptions<Settings, Factory> {
  imports?: ModuleMetadata['imports'];
  inject?: InjectionToken[];
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- the types follow from `inject`
  useFactory?: (...args: any[]) => Settings | Promise<Settings>;
  useClass?: Type<Factory>;
  useExisting?: Type<Factory>;
}

type Unchecked = AsyncOptions<unknown, unknown>;

export const ASYNC_RULES: is.Rules = {
  imports: is.rule('an array of modules', Array.isArray),
  inject: is.rule('an array of tokens', Array.isArray),
  useFactory: is.callback,
  useClass: is.aClass,
  useExisting: is.aClass,
};

export function checkOneSource(
  options: Unchecked | undefined,
  owner: string,
  report: Report,
): void {
  const sources = [options?.useFactory, options?.useClass, options?.useExisting].filter(Boolean);
  if (sources.length === 1) return;
  report(
    'INVALID_OPTIONS',
    `${owner} has ${sources.length} sources of settings.`,
    'Give exactly one of "useFactory", "useClass" and "useExisting".',
  );
}

/**
 * Provides the settings under a token. `method` is the one that `useClass` and `useExisting` have.
 * Options that cannot be used are passed over here, since their check reports them.
 */
export function asyncProviders(provide: symbol, options: Unchecked, method: string): Provider[] {
  const { useFactory, inject, useClass, useExisting } = options;
  if (typeof useFactory === 'function') {
    return [{ provide, useFactory, inject: Array.isArray(inject) ? inject : [] }];
  }
  const source = useClass ?? useExisting;
  if (typeof source !== 'function') return [];
  const create = (factory: Record<string, () => unknown>) => factory[method]!();
  return [...(useClass ? [useClass] : []), { provide, useFactory: create, inject: [source] }];
}

export function asyncImports(options: object): NonNullable<ModuleMetadata['imports']> {
  const { imports }: Unchecked = options;
  return Array.isArray(imports) ? imports : [];
}
