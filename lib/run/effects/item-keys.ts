import type { Plan, PlannedStep } from '../../graph/plan.js';
import { WorkflowError } from '../../model/errors.js';

/** What a step's `itemKey` gives for each item. Throws `INVALID_ITEM_KEY`. */
export function itemKeysOf(step: PlannedStep, plan: Plan, items: readonly unknown[]): string[] {
  const refusal = (what: string) =>
    new WorkflowError(
      'INVALID_ITEM_KEY',
      `The "itemKey" of ${step.name} of workflow "${plan.name}" gave ${what} No item was called.`,
    );
  const indexOf = new Map<string, number>();
  for (const [index, item] of items.entries()) {
    const key: unknown = step.options.itemKey!(item);
    if (typeof key !== 'string') {
      const given = key === null ? 'null' : `a value of type ${typeof key}`;
      throw refusal(`${given} for item ${index}. Return a string, such as String(item.id).`);
    }
    if (indexOf.has(key)) {
      throw refusal(
        `items ${indexOf.get(key)} and ${index} the same key, so they would be one effect. ` +
          'Return what tells them apart, or remove the duplicate in an earlier step.',
      );
    }
    indexOf.set(key, index);
  }
  return [...indexOf.keys()];
}
