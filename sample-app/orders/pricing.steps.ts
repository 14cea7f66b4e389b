import { Injectable, NotFoundException, UnprocessableEntityException } from '@nestjs/common';
import { allOf, firstOf, TwConstraint, TwEntrypoint, TwParam } from 'nestjs-typed-workflow';
import { Database } from '../database/database.js';
import { Catalog } from '../products/catalog.js';
import { discounted } from '../products/product.model.js';
import { type Bill, Cart, Fee, type PricedLine, type Reward } from './order.model.js';

const sumOf = (items: { cents: number }[]) => items.reduce((sum, { cents }) => sum + cents, 0);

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

  /** Percent off. Without a code it gives none, which skips the steps that take it. */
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
  saving(@TwParam('prices') lines: PricedLine[], @TwParam('coupon') percentOff: number) {
    return { savedCents: Math.round((sumOf(lines) * percentOff) / 100), points: 0 };
  }

  // Else it earns loyalty points.
  @TwConstraint('coupon', { hasNone: true })
  @TwEntrypoint()
  points(@TwParam('prices') lines: PricedLine[]) {
    return { savedCents: 0, points: Math.floor(sumOf(lines) / 100) };
  }

  @TwEntrypoint()
  total(
    @TwParam('prices') lines: PricedLine[],
    @TwParam(firstOf('saving', 'points')) reward: Reward,
    @TwParam(allOf(Fee)) fees: Fee[],
  ): Bill {
    const totalCents = sumOf(lines) - reward.savedCents + sumOf(fees);
    return { lines, ...(fees.length > 0 && { fees }), totalCents, ...reward };
  }
}
