import { token, TwEntrypoint } from 'nestjs-typed-workflow';

export interface StepPlan {
  /** Names of plain types. For other kinds, give `params` and `returns`. */
  takes?: string[];
  gives?: string;
  run?: (...args: any[]) => unknown;
  [option: string]: unknown;
}

const types = new Map<string, any>();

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
    const declared: any = {
      params: takes.map(type),
      ...(gives && { returns: type(gives) }),
      ...options,
    };
    (TwEntrypoint(declared) as any)(made.prototype, method, descriptor);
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
