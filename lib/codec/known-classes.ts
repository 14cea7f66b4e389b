import type { ValueCodec } from '../model/value-codec.js';
import type { Class } from '../support/classes.js';
import { Codecs } from './codecs.js';
import { isOrdinary, nounFor, type ObjectShape, refusalOf } from './shape.js';
import { addCodecFor, UnsupportedValueError } from './unsupported-value.js';

/** The only classes that are ever stored or revived. In a store they go by name. */
export class KnownClasses {
  readonly codecs: Codecs;
  /**
   * `undefined` where two classes of one rank share the name, so that neither can have it, and for
   * a class such as Number or URL, which cannot be revived from properties.
   */
  private readonly byName = new Map<string, Class | undefined>();
  private readonly all = new Set<Class>();

  /** A class of an earlier rank keeps its name against one of a later. */
  constructor(ranks: readonly (readonly Class[])[], codecs: readonly ValueCodec[] = []) {
    this.codecs = Codecs.from(codecs);
    for (const rank of ranks) {
      const taken = new Set(this.byName.keys());
      for (const type of new Set(rank)) {
        this.all.add(type);
        if (taken.has(type.name)) continue;
        const canHaveName = !this.byName.has(type.name) && isOrdinary(type);
        this.byName.set(type.name, canHaveName ? type : undefined);
      }
    }
  }

  named(name: string): Class | undefined {
    return this.byName.get(name);
  }

  /** Throws `UnsupportedValueError` for an ordinary instance that could not be revived. */
  checkStorable(shape: Extract<ObjectShape, { kind: 'Instance' }>): void {
    const { type } = shape;
    if (this.named(type.name) === type) return;
    if (this.all.has(type)) throw refusalOf(shape, ', whose name another class has too');
    throw new UnsupportedValueError(`${nounFor(shape)}, which is not listed in "classes"`, {
      fix: `If it is a class of your own, list it there. Otherwise: ${addCodecFor(type.name)}`,
    });
  }
}
