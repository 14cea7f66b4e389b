import type { Plan, Step } from '../graph/plan.js';

/** A slot that must have a value, or must have none, for a step to run. */
export interface Gate {
  readonly slot: number;
  readonly wantsNone: boolean;
}

export function gatesOf({ params, constraints }: Step, { slotOf }: Plan): Gate[] {
  return [
    ...params
      .filter(({ kind }) => kind === 'plain' || kind === 'each')
      .map(({ type }) => ({ slot: slotOf.get(type)!, wantsNone: false })),
    ...constraints.map(({ type, hasNone }) => ({ slot: slotOf.get(type)!, wantsNone: hasNone })),
  ];
}

export function blockingGate(gates: readonly Gate[], values: readonly unknown[]): Gate | undefined {
  for (let i = 0; i < gates.length; i++) {
    const gate = gates[i]!;
    if ((values[gate.slot] === undefined) !== gate.wantsNone) return gate;
  }
  return undefined;
}
