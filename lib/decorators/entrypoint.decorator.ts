import { WorkflowError } from '../model/errors.js';
import type { Param, Slots } from '../model/types.js';
import { decoratedMethod, ownMetadata, memberName, recordedParamTypes } from './metadata.js';
import type { MethodFits } from './method-fits.js';
import type { EntrypointOptions, StepOptions } from '../model/step-options.js';

/**
 * Makes a method a step. It runs when the steps that give its parameters' types have settled,
 * and its result goes to every step that takes that type.
 *
 * A declaration that disagrees with the method does not compile.
 */
export function TwEntrypoint<
  const P extends readonly Param[] | undefined = undefined,
  const R extends Slots | undefined = undefined,
  const C extends string | undefined = undefined,
>(
  options: EntrypointOptions<P, R, C> = {},
): <Owner extends object, Method>(
  target: Owner,
  key: string,
  descriptor: TypedPropertyDescriptor<Method> & NoInfer<MethodFits<Owner, Method, P, R, C>>,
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
    });
  };
}
