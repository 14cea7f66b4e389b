import type { ProviderToken } from '../support/classes.js';
import { decoratedMethod, followForwardRef, ownMetadata, recordedParamTypes } from './metadata.js';
import { INJECTION_KEYS } from './nest-metadata.js';

/**
 * Has a static method called once, before the first run, with its parameters resolved by
 * dependency injection. This is how static steps get their services. Nest's `@Inject(token)` and
 * `@Optional()` work on the parameters.
 */
export function TwInject(): MethodDecorator {
  return (target, key) => {
    const method = decoratedMethod('TwInject', target, key);
    const types = recordedParamTypes(target, key as string);
    const tokens = types ? [...types] : new Array<unknown>(method.length).fill(undefined);
    const injected = takeBack<{ index: number; param: unknown }>(INJECTION_KEYS.parameters, target);
    // For an @Inject() with no token, Nest records the type of the method, not of the parameter.
    for (const { index, param } of injected) if (param && param !== Function) tokens[index] = param;
    const optional = takeBack<number>(INJECTION_KEYS.optionalParameters, target);

    ownMetadata(target).injections.set(
      key as string,
      Array.from(tokens, (token, index) => ({
        token: () => followForwardRef(token) as ProviderToken | undefined,
        optional: optional.includes(index),
      })),
    );
  };
}

/**
 * Nest's parameter decorators file a static method's parameters under its class, where they
 * would pass for the constructor's. The constructor's own are applied later, with the class's.
 */
function takeBack<T>(metadataKey: string, target: object): T[] {
  const entries = (Reflect.getOwnMetadata(metadataKey, target) ?? []) as T[];
  Reflect.deleteMetadata(metadataKey, target);
  const inherited = (Reflect.getMetadata(metadataKey, target) ?? []) as T[];
  // Some of Nest's decorators start from a copy of the base class's entries, which are not ours.
  const startsWithInherited =
    entries.length > inherited.length && inherited.every((entry, i) => entries[i] === entry);
  return startsWithInherited ? entries.slice(inherited.length) : entries;
}
