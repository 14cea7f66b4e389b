import type { TwType } from '../model/types.js';
import { decoratedMethod, ownMetadata } from './metadata.js';

/**
 * Runs a step only when `type` has a value or, with `hasNone`, only when it has none.
 * On a class it applies to all of its steps, and to those of its subclasses.
 */
export function TwConstraint(
  type: TwType,
  options: { hasNone?: boolean } = {},
): ClassDecorator & MethodDecorator {
  return (target: object, key?: string | symbol) => {
    if (key !== undefined) decoratedMethod('TwConstraint', target, key);
    // Decorators apply from the bottom up; this keeps them in reading order.
    ownMetadata(target).constraints.unshift({ method: key as string | undefined, type, options });
  };
}
