import type { Given, NamesIn, Source } from '../model/sources.js';
import { decoratedMethod, ownMetadata } from './metadata.js';
import type { ConstraintFits } from './method-fits.js';

type Primitive = string | number | bigint | boolean | symbol;

type Expected<S> = [NamesIn<S>] extends [never]
  ? Given<S> | ((value: Given<S>) => boolean)
  : Primitive | ((value: Given<S>) => boolean);

/** A class stands for its instances and for its static side. */
type StepsOf<Target> = Target extends { prototype: infer Instance } ? Instance & Target : Target;

type Decorator<S, Is> = [NamesIn<S>] extends [never]
  ? ClassDecorator & MethodDecorator
  : {
      <Target extends object>(
        target: Target &
          NoInfer<object extends Target ? unknown : ConstraintFits<S, Is, StepsOf<Target>>>,
        key?: string | symbol,
        descriptor?: PropertyDescriptor,
      ): void;
      // This overload is never called. Without one, the compiler would not accept the generic
      // signature above as a `ClassDecorator`.
      (a: never, b: never, c: never, d: never): void;
    };

/**
 * Runs a step only when `source` has a value. On a class it applies to all of its steps, and to
 * those of its subclasses.
 *
 * @example @TwConstraint('inStock', { is: true })
 */
export function TwConstraint<
  const S extends Source,
  const Is extends Expected<S> | undefined = undefined,
>(
  source: S,
  options: {
    /** Runs the step only when the source has no value. */
    hasNone?: boolean;
    /** Runs it only when the value is `===` to this, or when this predicate holds for it. */
    is?: Is | NoInfer<(value: Given<S>) => never>;
  } = {},
): Decorator<S, Is> {
  const decorate = (target: object, key?: string | symbol) => {
    if (key !== undefined) decoratedMethod('TwConstraint', target, key);
    // Decorators apply from the bottom up; this keeps them in reading order.
    ownMetadata(target).constraints.unshift({ method: key as string | undefined, source, options });
  };
  return decorate;
}
