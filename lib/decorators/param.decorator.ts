import { WorkflowError } from '../model/errors.js';
import type { Source } from '../model/sources.js';
import { decoratedMethod, memberName, ownMetadata } from './metadata.js';
import type { ParameterFits } from './method-fits.js';

/**
 * Says what one parameter of a step takes. The others keep their recorded types.
 * A name that is no method, or a parameter that cannot hold what it is given, does not compile.
 *
 * @example send(@TwParam('sender') from: User, @TwParam('recipient') to: User) {}
 */
export function TwParam<const S extends Source>(
  source: S,
): <Owner extends object, Key extends string, Index extends number>(
  target: Owner,
  key: Key,
  index: Index & NoInfer<ParameterFits<S, Owner, Key, Index>>,
) => void {
  return (target, key, index) => {
    decoratedMethod('TwParam', target, key);
    const { params } = ownMetadata(target);
    const sources = params.get(key) ?? new Map<number, unknown>();
    if (sources.has(index)) {
      throw new WorkflowError(
        'INVALID_OPTIONS',
        `Parameter ${index + 1} of ${memberName(target, key)} has @TwParam() twice. ` +
          'To take whichever has a value, write @TwParam(firstOf(a, b)).',
      );
    }
    params.set(key, sources.set(index, source));
  };
}
