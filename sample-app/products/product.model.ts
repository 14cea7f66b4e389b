import { ModelWrapper } from 'nestjs-typed-workflow';

// Steps are linked by type, so a number with a meaning gets a class of its own.
export class ProductId extends ModelWrapper<number, 'ProductId'> {}
export class Stock extends ModelWrapper<number, 'Stock'> {}
export class Discount extends ModelWrapper<number, 'Discount'> {}

export class Product {
  constructor(
    readonly id: number,
    readonly name: string,
    readonly listCents: number,
  ) {}
}

export class Review {
  constructor(
    readonly stars: number,
    readonly text: string,
  ) {}
}

export class Price {
  constructor(
    readonly listCents: number,
    readonly cents: number,
  ) {}

  static of({ listCents }: Product, discount: Discount | undefined, rate = 1): Price {
    const percentOff = discount?.value ?? 0;
    return new Price(
      Math.round(listCents * rate),
      Math.round((listCents * rate * (100 - percentOff)) / 100),
    );
  }
}

export class ProductCard {
  constructor(
    readonly id: number,
    readonly name: string,
    readonly price: Price,
  ) {}
}

export class ProductPage {
  constructor(
    readonly id: number,
    readonly name: string,
    readonly price: Price,
    readonly stock: number,
    /** `null` when they could not be loaded. */
    readonly reviews: Review[] | null,
  ) {}
}
