// From declared types to the values that they stand for. Nothing here exists at run time.
import type { Option } from './option.js';
import type { Class, TwEach, TwOptional, TwToken, TwType } from './types.js';

export type Slot = TwType | TwOptional<TwType>;
export type Slots = Slot | readonly Slot[];
export type Param = Slot | TwEach<TwType>;

/** What is received for `K`. */
// prettier-ignore
export type Value<K> =
  K extends TwOptional<infer Inner> ? Option<Value<Inner>>
  : K extends TwEach<infer Item> ? Value<Item>
  : K extends NumberConstructor ? number
  : K extends StringConstructor ? string
  : K extends BooleanConstructor ? boolean
  : K extends BigIntConstructor ? bigint
  : K extends TwToken<infer T> ? T
  : K extends Class<infer T> ? T
  : never;

// prettier-ignore
export type Values<S> =
  S extends undefined ? void
  : S extends readonly unknown[] ? { -readonly [I in keyof S]: Value<S[I]> }
  : Value<S>;

/** What may be given for `K`. */
export type Offered<K> =
  K extends TwOptional<infer Inner> ? Value<K> | Value<Inner> | null | undefined : Value<K>;

// prettier-ignore
export type Result<S> =
  S extends undefined ? void
  : S extends readonly unknown[] ? { readonly [I in keyof S]: Offered<S[I]> }
  : Offered<S>;
