// Stored jobs and cache keys hold these, so a change here is a change of format.
import type { TwType } from '../model/types.js';
import type { Plan, Shape } from './plan.js';

/** Such as `Order` or `[Order, Coupon?]`. */
export function signatureOf({ ports, isTuple }: Shape, plan: Plan): string {
  const names = ports.map(({ type, optional }) => `${labelOf(type, plan)}${optional ? '?' : ''}`);
  return isTuple ? `[${names.join(', ')}]` : (names[0] ?? 'nothing');
}

export function labelOf(type: TwType, plan: Plan): string {
  return plan.labelOf[plan.slotOf.get(type)!]!;
}
