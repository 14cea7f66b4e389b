// Rebuilds the successes of earlier attempts from their checkpoints. An attempt may fail before it
// reaches those steps, and must be able to undo them all the same.
import type { Plan, PlannedStep } from '../../graph/plan.js';
import { argumentReader, eachPosition } from '../arguments.js';
import { callIdOf } from '../effects/call-path.js';
import type { EffectRecord } from '../effects/effect-record.js';
import { takes } from '../method.js';
import { unpack, unpackInput } from '../slots.js';
import type { Success, UsedKey } from '../undo/success.js';
import type { Checkpoint } from './checkpoint.js';

/** Each checkpoint that has something to undo, with that success. `saved` is in the order of saving. */
export function restoreSuccesses(
  saved: readonly Checkpoint[],
  plan: Plan,
  input: unknown,
  record: EffectRecord,
): [Checkpoint, Success][] {
  const values: unknown[] = [];
  unpackInput(plan, input, values);
  const itemFinders = new Map<PlannedStep, ItemFinder>();
  return saved.flatMap((checkpoint) => {
    const { item, itemKey } = checkpoint;
    const step = plan.stepNamed.get(checkpoint.step)!;
    if (item === undefined) unpack(step.results, checkpoint.result, values, step.firstSlot);
    return checkpoint.toUndo.map((result): [Checkpoint, Success] => {
      const args = argumentReader(step, plan)(values);
      if (item !== undefined) {
        const position = eachPosition(step);
        if (!itemFinders.has(step)) itemFinders.set(step, itemFinder(step, args[position]));
        args[position] = itemFinders.get(step)!(checkpoint);
      }
      const name = { step: step.name, item, itemKey };
      const key = takes(step, 'context') ? usedKeyOf(checkpoint, record) : undefined;
      return [checkpoint, { plan, step, name, args, result, key }];
    });
  });
}

type ItemFinder = (checkpoint: Checkpoint) => unknown;

function itemFinder({ options }: PlannedStep, list: unknown): ItemFinder {
  const items = list as unknown[];
  let byKey: Map<string, unknown> | undefined;
  return ({ item, itemKey }) => {
    if (itemKey === undefined || !options.itemKey) return items[item!];
    byKey ??= new Map(items.map((each) => [options.itemKey!(each), each]));
    return byKey.get(itemKey);
  };
}

function usedKeyOf({ step, item, itemKey, keys }: Checkpoint, record: EffectRecord): UsedKey {
  const path = { step, item, itemKey, hasUndo: true };
  const id = callIdOf(path);
  const renewals = record.renewalsOf(id);
  const { hasReadKey = true, beneath } = keys ?? {};
  return { call: { id, path, renewals, hasReadKey, beneath }, renewals };
}
