// All that we read or change of Nest beyond its documented API, apart from the metadata keys in
// decorators/nest-metadata.ts. The peer range is open, so each use first checks that the member is
// still there. test/nest/internals.spec.ts fails when an upgrade moves one.
import { Logger, type LoggerService, type ValueProvider } from '@nestjs/common';
import {
  type ContextId,
  type DiscoveryService,
  ModuleRef,
  type ModulesContainer,
  REQUEST,
} from '@nestjs/core';
import { WorkflowError } from '../model/errors.js';
import type { Class } from '../support/classes.js';

/** Nest's record of one provider. */
export type Provider = ReturnType<DiscoveryService['getProviders']>[number];
/** Nest's record of one module. */
export type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;

/** Throws unless Nest's records of modules and providers have the members that are read directly. */
export function checkNestRecords(app: ModulesContainer): void {
  const [module] = app.values();
  if (!module) return;
  for (const member of [
    'metatype',
    'name',
    'providers',
    'controllers',
    'imports',
    'exports',
  ] as const) {
    need(module, member);
  }
  const provider = module.providers.get(ModuleRef) ?? fail('providers.get(ModuleRef)');
  for (const member of [
    'token',
    'name',
    'metatype',
    'host',
    'instance',
    'isAlias',
    'isTransient',
    'isDependencyTreeStatic',
  ] as const) {
    need(provider, member);
  }
  // Nest 11 has some of these only on a factory. REQUEST is a factory that every app has.
  const factory = module.providers.get(REQUEST) ?? fail('providers.get(REQUEST)');
  for (const member of ['inject', 'scope', 'durable'] as const) need(factory, member);
}

/**
 * Nest starts modules from the farthest to the root, whose distance is 0 or more, and stops them
 * the other way. So a module with a negative distance starts last and stops first.
 */
export function setDistance(module: NestModule, distance: number): void {
  need(module, 'distance');
  module.distance = distance;
}

/** Adds a value to a module that Nest has already scanned, so that it gets that module's hooks. */
export function addValue(module: NestModule, provider: ValueProvider): void {
  need(module, 'addProvider');
  module.addProvider(provider);
  if (!module.providers.has(provider.provide)) fail('addProvider');
}

/** Hides a provider from `app.get()`, from later lookups and from hooks. */
export function removeProvider(module: NestModule, token: Class): void {
  module.providers.delete(token);
  if (module.providers.has(token)) fail('providers.delete');
}

/** Exports one of a module's own providers, after Nest has scanned the module. */
export function addExport(module: NestModule, token: Class): void {
  module.exports.add(token);
  if (!module.exports.has(token)) fail('exports.add');
}

/** Whether Nest has made the provider's instance, and so no longer holds a placeholder. */
export function isBuilt({ metatype, initTime }: Provider): boolean {
  // Values and each module's ModuleRef are there from the start, and so are never timed.
  // Without `initTime` nothing counts as built, and start-up fails with NOT_READY.
  return !metatype || metatype === (ModuleRef as Class) || initTime !== undefined;
}

/** What a `useExisting` provider points at, once Nest has linked it. */
export function aliasTarget(provider: Provider): Provider | undefined {
  return provider.isAlias ? need(provider, 'getCtorMetadata').call(provider)?.[0] : undefined;
}

/** The dependencies from which Nest would now work out the provider's scope. */
export function linkedSoFar(provider: Provider): Provider[] {
  const properties = need(provider, 'getPropertiesMetadata').call(provider) ?? [];
  const linked: (Provider | undefined)[] = [
    ...(need(provider, 'getCtorMetadata').call(provider) ?? []),
    ...properties.map((property) => need(property, 'wrapper')),
    ...(need(provider, 'getEnhancersMetadata').call(provider) ?? []),
  ];
  return linked.filter((other) => other !== undefined);
}

/** Whether the provider is durable, by its own declaration or through its dependencies. */
export function isTreeDurable(provider: Provider): boolean {
  return need(provider, 'isDependencyTreeDurable').call(provider);
}

/** What a DI context holds for a provider. Unlike `ModuleRef.resolve`, this makes nothing. */
export function heldIn(
  context: ContextId,
  provider: Provider,
): { instance: unknown; isResolved?: boolean } {
  const held = need(provider, 'getInstanceByContextId').call(provider, context);
  return { instance: need(held, 'instance') as unknown, isResolved: need(held, 'isResolved') };
}

class ProcessLogger extends Logger {
  static get current(): LoggerService | undefined {
    return Logger.staticInstanceRef;
  }
}

/** The one logger that Nest has for the whole process, unless logging is off. */
export function processLogger(): LoggerService | undefined {
  return ProcessLogger.current;
}

function need<T extends object, K extends keyof T & string>(record: T, member: K): T[K] {
  return member in record ? record[member] : fail(member);
}

function fail(member: string): never {
  throw new WorkflowError(
    'INVALID_OPTIONS',
    `This version of @nestjs/core has changed "${member}", which nestjs-typed-workflow relies on. ` +
      'Upgrade nestjs-typed-workflow, or go back to the version of Nest that last worked.',
  );
}
