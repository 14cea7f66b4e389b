// A parameter such as `hash: string` looks as if it took the step `hash`, but takes any String.
import { readParameters } from '../decorators/parameter-list/read-parameters.js';
import type { TwType } from '../model/types.js';
import { nameOf } from '../support/text.js';
import type { DeclaredStep, Linker } from './linker.js';

export interface MisnamedParameter {
  readonly taker: DeclaredStep;
  readonly position: number;
  readonly type: TwType;
  /** The step of the same class whose name the parameter has. */
  readonly namesake: DeclaredStep;
}

const PRIMITIVES: readonly unknown[] = [String, Number, Boolean, BigInt];

/** The parameters that are linked by a primitive type, and have the name of another step. */
export function misnamedParameters(taker: DeclaredStep, linker: Linker): MisnamedParameter[] {
  return taker.params.flatMap(({ source, position }) => {
    if (source?.kind !== 'type' || !PRIMITIVES.includes(source.type)) return [];
    const written = readParameters(taker.sourceText())?.[position - 1];
    if (written?.kind !== 'name') return [];
    const name = { kind: 'step', component: undefined, method: written.name } as const;
    const [namesake] = linker.stepsCalled(name, taker);
    if (!namesake || namesake.name === taker.name) return [];
    return { taker, position, type: source.type, namesake };
  });
}

export function howToTakeByName({ taker, type, namesake }: MisnamedParameter): string {
  const { method } = namesake;
  return (
    `A parameter's name links nothing. For ${taker.name} to take ${namesake.name}, write ` +
    `{ ${method} }: Results<${nameOf(taker.component)}> in place of ${method}: ${nameOf(type).toLowerCase()}.`
  );
}
