import 'reflect-metadata';
import { WorkflowError } from '../model/errors.js';
import type { ProviderToken } from '../support/classes.js';
import type { StepOptions } from '../model/step-options.js';

export interface StepMetadata {
  readonly options: StepOptions;
  /** What the compiler recorded. `undefined` without `emitDecoratorMetadata`. */
  readonly paramTypes: readonly unknown[] | undefined;
  readonly returnType: unknown;
  readonly arity: number;
  /** The method's source as it was written, even if another decorator has wrapped it since. */
  readonly sourceText: () => string;
}

export interface ConstraintMetadata {
  /** `undefined` for a constraint on the whole class. */
  readonly method: string | undefined;
  readonly source: unknown;
  readonly options: { hasNone?: unknown; is?: unknown };
}

export interface Dependency {
  /** A function, since a `forwardRef` cannot be followed while the files load. */
  readonly token: () => ProviderToken | undefined;
  readonly optional: boolean;
}

/** What the decorators recorded on one class (static members) or one prototype (the rest). */
export interface Metadata {
  readonly steps: Map<string, StepMetadata>;
  /** The sources of `@TwParam`, by method and by the parameter's index. */
  readonly params: Map<string, Map<number, unknown>>;
  readonly constraints: ConstraintMetadata[];
  readonly injections: Map<string, readonly Dependency[]>;
}

// Kept by owner and key, not on the method, so that spies and wrappers lose nothing.
const metadataByOwner = new WeakMap<object, Metadata>();

export function ownMetadata(owner: object): Metadata {
  if (!metadataByOwner.has(owner)) {
    metadataByOwner.set(owner, {
      steps: new Map(),
      params: new Map(),
      constraints: [],
      injections: new Map(),
    });
  }
  return metadataByOwner.get(owner)!;
}

/** The metadata on `owner` and on all that it inherits from, the base first. */
export function inheritedMetadata(owner: unknown): Metadata[] {
  const found: Metadata[] = [];
  for (let level = owner; level; level = Object.getPrototypeOf(level)) {
    const own = metadataByOwner.get(level);
    if (own) found.unshift(own);
  }
  return found;
}

/** The decorated method. Throws if the decorator stands on anything else. */
export function decoratedMethod(
  decorator: string,
  owner: object,
  key: string | symbol | undefined,
): (...args: never[]) => unknown {
  if (typeof key === 'object') {
    throw new WorkflowError(
      'INVALID_OPTIONS',
      `@${decorator}() was compiled as a standard decorator. ` +
        'Set "experimentalDecorators": true in tsconfig.json, as Nest needs.',
    );
  }
  const method: unknown =
    typeof key === 'string' && Object.getOwnPropertyDescriptor(owner, key)?.value;
  if (typeof method !== 'function') {
    throw new WorkflowError(
      'INVALID_OPTIONS',
      `@${decorator}() is on ${memberName(owner, key)}, but only works on a method with a string name.`,
    );
  }
  return method as (...args: never[]) => unknown;
}

export function memberName(owner: object, key: string | symbol | undefined): string {
  const { name } = typeof owner === 'function' ? owner : owner.constructor;
  return key === undefined ? name : `${name}.${String(key)}`;
}

export function recordedParamTypes(owner: object, key: string): unknown[] | undefined {
  return Reflect.getOwnMetadata('design:paramtypes', owner, key) as unknown[] | undefined;
}

/** The token behind Nest's `forwardRef(() => token)`. Any other token comes back as it is. */
export function followForwardRef(token: unknown): unknown {
  const { forwardRef } = (token ?? {}) as { forwardRef?: () => unknown };
  return forwardRef && typeof token === 'object' ? forwardRef() : token;
}
