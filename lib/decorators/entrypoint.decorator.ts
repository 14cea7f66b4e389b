import { WorkflowError } from '../model/errors.js';
import type { AllGiven, Source } from '../model/sources.js';
import type { StepOptions, StepSettings, UndoOptions } from '../model/step-options.js';
import type { Result, Slots } from '../model/types.js';
import { decoratedMethod, memberName, ownMetadata, recordedParamTypes } from './metadata.js';
import type { MethodFits } from './method-fits.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- without `params`, they are unknown here
type FallbackParams<P> = P extends undefined ? any[] : Extract<AllGiven<P>, unknown[]>;

type Fallback<P, R> = (
  error: unknown,
  ...params: FallbackParams<P>
) => [R] extends [undefined] ? unknown : Result<R> | Promise<Result<R>>;

interface EntrypointOptions<P, R, C, A, F> extends StepSettings {
  /** The source of every parameter. Default: its `@TwParam`, or what the compiler recorded. */
  params?: P;
  /**
   * The result's type, or a tuple of them; `[]` for none. Default: what the compiler recorded.
   * A step that is taken by name needs none.
   */
  returns?: R;
  /** Steps that must have succeeded first, with or without a result. If one is skipped, so is this. */
  after?: readonly A[];
  /**
   * Gives the result when the last attempt has failed: a function, or the name of a method of the
   * component. It gets the error and then the parameters. It never hides the run's own abort.
   */
  fallback?: F | NoInfer<Fallback<P, R>>;
  /**
   * A method of the same component that undoes the step when the run fails.
   * It is called with the step's result and then its parameters.
   */
  compensate?: C | UndoOptions<C>;
}

/**
 * Makes a method a step. It runs when the steps that give its parameters have settled, and its
 * result goes to every step that takes its type or its name.
 *
 * A declaration that disagrees with the method does not compile.
 */
export function TwEntrypoint<
  const P extends readonly Source[] | undefined = undefined,
  const R extends Slots | undefined = undefined,
  const C extends string | undefined = undefined,
  const A extends Source = string,
  F extends string | Fallback<P, R> | undefined = undefined,
>(
  options: EntrypointOptions<P, R, C, A, F> = {},
): <Owner extends object, Method>(
  target: Owner,
  key: string,
  descriptor: TypedPropertyDescriptor<Method> & NoInfer<MethodFits<Owner, Method, P, R, C, A, F>>,
) => void {
  return (target, key) => {
    const method = decoratedMethod('TwEntrypoint', target, key);
    const { steps } = ownMetadata(target);
    if (steps.has(key)) {
      throw new WorkflowError(
        'INVALID_OPTIONS',
        `${memberName(target, key)} has @TwEntrypoint() twice. Put all the options in one.`,
      );
    }
    steps.set(key, {
      options: options as StepOptions,
      paramTypes: recordedParamTypes(target, key),
      returnType: Reflect.getOwnMetadata('design:returntype', target, key),
      arity: method.length,
      sourceText: () => Function.prototype.toString.call(method),
    });
  };
}
