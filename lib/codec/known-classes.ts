import type { ValueCodec } from '../model/value-codec.js';
import type { Class } from '../support/classes.js';
import { Codecs } from './codecs.js';
import { isOrdinary, nounFor, type ObjectShape, refusalOf } from './shape.js';
import { addCodecFor, UnsupportedValueError } from './unsupported-value.js';

/** The only classes that are ever stored or revived. In a store they go by name. */
export class KnownClasses {
  readonly codecs: Codecs;
  /** `undefined` where two classes of one rank share the name, so that neither can have it. */
  private readonly byName = new Map<string, Class | undefined>();
  /** Those that can be revived from their properties alone, which a URL or an error cannot. */
  private readonly ordinaryByName = new Map<string, Class>();
  private readonly all = new Set<Class>();

  /** Where names clash, a class of an earlier rank keeps its name. */
  constructor(ranks: readonly (readonly Class[])[], codecs: readonly ValueCodec[] = []) {
    this.codecs = Codecs.from(codecs);
    for (const rank of ranks) {
      const taken = new Set(this.byName.keys());
      for (const type of new Set(rank)) {
        this.all.add(type);
        if (taken.has(type.name)) continue;
        this.byName.set(type.name, this.byName.has(type.name) ? undefined : type);
      }
    }
    for (const [name, type] of this.byName) {
      if (type && isOrdinary(type)) this.ordinaryByName.set(name, type);
    }
  }

  /** The ordinary class that is stored under this name. */
  named(name: string): Class | undefined {
    return this.ordinaryByName.get(name);
  }

  /** The class that has this name, ordinary or not. */
  listedAs(name: string): Class | undefined {
    return this.byName.get(name);
  }

  isListed(type: Class): boolean {
    return this.listedAs(type.name) === type;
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
