import { ModelWrapper, token } from 'nestjs-typed-workflow';

export class ProductId extends ModelWrapper<number, 'ProductId'> {}
export class Product extends ModelWrapper<number, 'Product'> {}
export class Price extends ModelWrapper<number, 'Price'> {}

export interface Customer {
  email: string;
}
export const Customer = token<Customer>('Customer');

export abstract class Payment {
  abstract readonly provider: string;
}

export class Money {
  private constructor(readonly cents: number) {}
}

export declare function value<T>(): T;

/** `true` only for the very same type: not for `any`, nor for a wider or narrower one. */
export type Same<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
export declare function holds<Claim extends true>(): Claim;
