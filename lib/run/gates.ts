import type { Plan, Step } from '../graph/plan.js';
import { walk } from '../graph/walk.js';

/** A slot that must have a value, or must have none, for a step to run. */
export interface Gate {
  readonly slot: number;
  readonly wantsNone: boolean;
  /** What a `step:skip` event says of it. */
  readonly skip: { cause: string; reason: 'none' | 'present'; expected?: string };
}

export function gatesOf({ params, constraints }: Step, { slotOf, labelOf }: Plan): Gate[] {
  const needed = params.filter(({ kind }) => kind === 'plain' || kind === 'each');
  return [...needed.map(({ type }) => ({ type, hasNone: false })), ...constraints].map(
    ({ type, hasNone }) => {
      const slot = slotOf.get(type)!;
      const skip = { cause: labelOf[slot]!, reason: hasNone ? 'present' : 'none' } as const;
      return { slot, wantsNone: hasNone, skip };
    },
  );
}

/** By step: only the gates that can ever block it. */
export function liveGatesOf(plan: Plan): Gate[][] {
  const live: Gate[][] = plan.steps.map(() => []);
  const mayBeNone = (slot: number) => {
    const producer = plan.producerOf[slot];
    // What has no producer and is no input stands in for one, and may be none.
    if (!producer) return plan.input.ports[slot]?.optional ?? true;
    const port = producer.results.ports[slot - producer.firstSlot]!;
    return port.optional || live[producer.index]!.length > 0;
  };
  for (const index of walk(plan.steps.map(({ producers }) => producers)).order) {
    const gates = gatesOf(plan.steps[index]!, plan);
    live[index] = gates.filter(({ slot, wantsNone }) => wantsNone || mayBeNone(slot));
  }
  return live;
}

export function blockingGate(gates: readonly Gate[], values: readonly unknown[]): Gate | undefined {
  for (let i = 0; i < gates.length; i++) {
    const gate = gates[i]!;
    if ((values[gate.slot] === undefined) !== gate.wantsNone) return gate;
  }
  return undefined;
}
