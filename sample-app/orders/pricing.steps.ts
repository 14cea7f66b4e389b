import { PGlite } from '@electric-sql/pglite';
import { Injectable, NotFoundException, UnprocessableEntityException } from '@nestjs/common';
import {
  listOf,
  type Option,
  optional,
  TwConstraint,
  TwEntrypoint,
  TwPriority,
} from 'nestjs-typed-workflow';
import { Catalog } from '../products/catalog.js';
import { Price, ProductId } from '../products/product.model.js';
import { Coupon, CouponCode, OrderLine, Points, PricedLine, Saving, Total } from './order.model.js';

@Injectable()
export class PricingSteps {
  constructor(
    private readonly catalog: Catalog,
    private readonly db: PGlite,
  ) {}

  // From the database, not from a cache: this is the price that is paid.
  @TwEntrypoint({ params: [listOf(OrderLine)], returns: listOf(PricedLine) })
  async prices(lines: OrderLine[]): Promise<PricedLine[]> {
    const ids = lines.map((line) => new ProductId(line.productId));
    const [products, discounts] = await Promise.all([
      this.catalog.products(ids),
      this.catalog.discounts(ids),
    ]);
    return lines.map(({ productId, quantity }) => {
      const product = products.find(({ id }) => id === productId);
      if (!product) throw new NotFoundException(`There is no product ${productId}.`);
      const { cents } = Price.of(product, discounts.get(productId));
      return new PricedLine(productId, quantity, cents * quantity);
    });
  }

  // Skipped when the input has no code. Its result is then none.
  @TwEntrypoint({ returns: Coupon })
  async coupon(code: CouponCode): Promise<Coupon> {
    const { rows } = await this.db.sql<{ percent: number }>`
      select percent from coupons where code = ${code.value}`;
    if (!rows[0]) throw new UnprocessableEntityException(`There is no coupon ${code.value}.`);
    return new Coupon(rows[0].percent);
  }

  // The priority puts this step, and the two that it needs, before all others. So no stock is
  // held for an order with an unknown product or coupon.
  @TwEntrypoint({
    params: [listOf(PricedLine), optional(Coupon)],
    returns: [Total, Saving],
    priority: TwPriority.High,
  })
  total(lines: PricedLine[], coupon: Option<Coupon>): [Total, Saving] {
    const sum = lines.reduce((cents, line) => cents + line.cents, 0);
    const saving = coupon.hasValue ? Math.round((sum * coupon.value.percentOff) / 100) : 0;
    return [new Total(sum - saving), new Saving(saving)];
  }

  // Only orders without a coupon earn loyalty points.
  @TwConstraint(Coupon, { hasNone: true })
  @TwEntrypoint()
  points(total: Total): Points {
    return new Points(Math.floor(total.value / 100));
  }
}
