/** How to store and key the instances of a class that cannot be copied property by property. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- one list holds codecs of any class
export interface ValueCodec<T = any, Data = any> {
  /** The codec applies to instances of exactly this class, and not to those of a subclass. */
  type: { prototype: T };
  /** What stored data calls the class. Default: the class's name. */
  name?: string;
  /** Gives anything that can itself be stored. Equal values must give equal data. */
  encode(value: T): Data;
  /** Makes an instance from what `encode` gave. */
  decode(data: Data): T;
}
