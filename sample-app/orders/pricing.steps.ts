import { Injectable, NotFoundException, UnprocessableEntityException } from '@nestjs/common';
import {
  allOf,
  firstOf,
  Results,
  TwConstraint,
  TwEntrypoint,
  TwParam,
} from 'nestjs-typed-workflow';
import { Database } from '../database/database.js';
import { Catalog } from '../products/catalog.js';
import { discounted } from '../products/product.model.js';
import { Bill, Cart, Fee, type Reward, sumOf } from './order.model.js';

@Injectable()
export class PricingSteps {
  constructor(
    private readonly catalog: Catalog,
    private readonly db: Database,
  ) {}

  // From the database, not from a cache: this is the price that is paid.
  @TwEntrypoint()
  async prices({ lines }: Cart) {
    const ids = lines.map((line) => line.productId);
    const [products, discounts] = await Promise.all([
      this.catalog.products(ids),
      this.catalog.discounts(ids),
    ]);
    return lines.map(({ productId, quantity }) => {
      const product = products.find(({ id }) => id === productId);
      if (!product) throw new NotFoundException(`There is no product ${productId}.`);
      const cents = discounted(product.listCents, discounts.get(productId)) * quantity;
      return { productId, quantity, cents };
    });
  }

  /** Percent off. Without a code it gives none, which skips a step that takes it with @TwParam. */
  @TwEntrypoint()
  async coupon({ coupon }: Cart) {
    if (!coupon) return null;
    const { rows } = await this.db.sql<{ percent: number }>`
      select percent from coupons where code = ${coupon}`;
    if (!rows[0]) throw new UnprocessableEntityException(`There is no coupon ${coupon}.`);
    return rows[0].percent;
  }

  // If there is a coupon, the order costs less.
  @TwEntrypoint()
  saving({ prices }: Results<PricingSteps>, @TwParam('coupon') percentOff: number) {
    return { savedCents: Math.round((sumOf(prices) * percentOff) / 100), points: 0 };
  }

  // Else it earns loyalty points.
  @TwConstraint('coupon', { hasNone: true })
  @TwEntrypoint()
  points({ prices }: Results<PricingSteps>) {
    return { savedCents: 0, points: Math.floor(sumOf(prices) / 100) };
  }

  @TwEntrypoint()
  total(
    { prices }: Results<PricingSteps>,
    @TwParam(firstOf('saving', 'points')) reward: Reward,
    @TwParam(allOf(Fee)) fees: Fee[],
  ): Bill {
    return new Bill(prices, fees, reward);
  }
}
