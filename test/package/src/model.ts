import { ModelWrapper } from 'nestjs-typed-workflow';

export class ProductId extends ModelWrapper<number, 'ProductId'> {}
export class Discount extends ModelWrapper<number, 'Discount'> {}
export class Price extends ModelWrapper<number, 'Price'> {}

export class Product {
  constructor(
    readonly name: string,
    readonly cents: number,
  ) {}
}

export class Page {
  constructor(readonly text: string) {}
}

export interface Customer {
  readonly name: string;
}
