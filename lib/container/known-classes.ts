import { KnownClasses } from '../codec/known-classes.js';
import { type Plan, typesOf } from '../graph/plan.js';
import { type TwType, typesWithin } from '../model/types.js';
import type { ValueCodec } from '../model/value-codec.js';
import type { Class } from '../support/classes.js';

/** The classes among a plan's types, and those listed. Where names clash, the ends come first. */
export function knownClassesOf(
  plan: Plan,
  listed: readonly Class[] = [],
  codecs: readonly ValueCodec[] = [],
): KnownClasses {
  const classesIn = (types: Iterable<TwType>) =>
    [...types].flatMap(typesWithin).filter((type) => typeof type === 'function');
  return new KnownClasses(
    [[...listed, ...classesIn(typesOf(plan.output))], classesIn(plan.types)],
    codecs,
  );
}
