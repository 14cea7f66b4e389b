import type { Class } from '../support/classes.js';
import {
  type ConstraintMetadata,
  type Dependency,
  inheritedMetadata,
  type StepMetadata,
} from './metadata.js';

/** A step as its decorators describe it, not yet checked. */
export interface StepDeclaration extends StepMetadata {
  readonly component: Class;
  readonly method: string;
  readonly isStatic: boolean;
  /** The sources of `@TwParam`, by the parameter's index. */
  readonly paramSources: ReadonlyMap<number, unknown>;
  readonly constraints: readonly ConstraintMetadata[];
}

/** A component's steps, inherited ones included: instance methods first, then static ones. */
export function declaredSteps(component: Class): StepDeclaration[] {
  const onClass = constraintsByMethod(component).get(undefined) ?? [];
  return [false, true].flatMap((isStatic) => {
    const owner: unknown = isStatic ? component : component.prototype;
    const onMethod = constraintsByMethod(owner);
    const paramSources = paramSourcesByMethod(owner);
    return [...stepsByMethod(owner)].map(([method, step]) => ({
      ...step,
      component,
      method,
      isStatic,
      paramSources: paramSources.get(method) ?? new Map(),
      constraints: [...onClass, ...(onMethod.get(method) ?? [])],
    }));
  });
}

/** Whether a class has anything for a workflow: a step, or a `@TwInject()` method. */
export function isComponent(candidate: unknown): candidate is Class {
  if (typeof candidate !== 'function') return false;
  return [...inheritedMetadata(candidate), ...inheritedMetadata(candidate.prototype)].some(
    ({ steps, injections }) => steps.size + injections.size > 0,
  );
}

/** The `@TwInject()` methods of a class, or the misplaced ones of a prototype. */
export function declaredInjections(owner: unknown): Map<string, readonly Dependency[]> {
  return new Map(inheritedMetadata(owner).flatMap(({ injections }) => [...injections]));
}

/** Whether a recorded token is only what the compiler writes for a type that it erased. */
export function isErased(token: unknown): boolean {
  return token === undefined || token === Object || token === Array || token === Function;
}

/** Methods that have a decorator of steps but are none, where it would do nothing. */
export function misplacedDecorators(component: Class): { method: string; decorator: string }[] {
  return [component.prototype as unknown, component].flatMap((owner) => {
    const steps = stepsByMethod(owner);
    const outsideSteps = (decorator: string, methods: Map<string | undefined, unknown>) =>
      [...methods.keys()].flatMap((method) =>
        method === undefined || steps.has(method) ? [] : { method, decorator },
      );
    return [
      ...outsideSteps('TwConstraint', constraintsByMethod(owner)),
      ...outsideSteps('TwParam', paramSourcesByMethod(owner)),
    ];
  });
}

// An override with a `@TwEntrypoint` of its own starts afresh. Any other keeps its base's sources.
function paramSourcesByMethod(owner: unknown): Map<string, Map<number, unknown>> {
  const byMethod = new Map<string, Map<number, unknown>>();
  for (const { steps, params } of inheritedMetadata(owner)) {
    for (const method of steps.keys()) byMethod.delete(method);
    for (const [method, sources] of params) {
      byMethod.set(method, new Map([...(byMethod.get(method) ?? []), ...sources]));
    }
  }
  return byMethod;
}

// A subclass's declaration replaces its base's, and keeps its place.
function stepsByMethod(owner: unknown): Map<string, StepMetadata> {
  return new Map(inheritedMetadata(owner).flatMap(({ steps }) => [...steps]));
}

function constraintsByMethod(owner: unknown): Map<string | undefined, ConstraintMetadata[]> {
  const byMethod = new Map<string | undefined, ConstraintMetadata[]>();
  for (const constraint of inheritedMetadata(owner).flatMap(({ constraints }) => constraints)) {
    byMethod.set(constraint.method, [...(byMethod.get(constraint.method) ?? []), constraint]);
  }
  return byMethod;
}
