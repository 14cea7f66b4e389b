import { token, TwConstraint, TwEntrypoint } from 'nestjs-typed-workflow';

export interface StepPlan {
  /** Names of plain types. For other kinds, give `params` and `returns`. */
  takes?: string[];
  gives?: string;
  run?: (...args) => unknown;
  [option: string]: unknown;
}

const types = new Map();

/** The one token of this name. */
export function type(name: string) {
  if (!types.has(name)) types.set(name, token(name));
  return types.get(name);
}

/** A component with a step for each entry. A step with no `run` gives 1. */
export function component(name: string, steps: Record<string, StepPlan>) {
  const made = { [name]: class {} }[name]!;
  for (const [method, { takes = [], gives, run, ...options }] of Object.entries(steps)) {
    const descriptor = { value: (...args) => (run ? run(...args) : 1), writable: true };
    Object.defineProperty(made.prototype, method, descriptor);
    const declared = {
      params: takes.map(type),
      ...(gives && { returns: type(gives) }),
      ...options,
    };
    TwEntrypoint(declared)(made.prototype, method, descriptor as never);
  }
  return made;
}

/** `length` steps in a line. Each also takes the types in `also`. */
export function chain(length: number, also: string[] = []) {
  const steps = Array.from({ length }, (_, i) => [
    `s${i}`,
    {
      takes: [...also, ...(i > 0 ? [`T${i - 1}`] : [])],
      ...(i < length - 1 && { gives: `T${i}` }),
    },
  ]);
  return component('Chain', Object.fromEntries(steps));
}

/** Puts `@TwConstraint` on a step of a `component`. */
export const constrain = (steps, method, source, options?) =>
  (TwConstraint(source, options) as MethodDecorator)(
    steps.prototype,
    method,
    Object.getOwnPropertyDescriptor(steps.prototype, method)!,
  );
