/** Any class, also an abstract one or one with a private constructor. */
// eslint-disable-next-line @typescript-eslint/no-unsafe-function-type
export type Class<T = unknown> = Function & { prototype: T };

/** An arrow function, such as `() => Product`, is none. */
export function isClass(value: unknown): value is Class {
  return typeof value === 'function' && value.prototype !== undefined;
}

/** What dependency injection knows a provider by. Nest's `InjectionToken` fits. */
export type ProviderToken<T = unknown> = string | symbol | Class<T>;
