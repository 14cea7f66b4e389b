declare const brand: unique symbol;

/**
 * Gives a plain value a type of its own, so that it can link steps.
 * `Brand` keeps two wrappers of the same `T` apart for the compiler.
 *
 * @example class ProductId extends ModelWrapper<number, 'ProductId'> {}
 */
export abstract class ModelWrapper<T, Brand = unknown> {
  declare protected readonly [brand]: Brand;

  constructor(readonly value: T) {}
}
