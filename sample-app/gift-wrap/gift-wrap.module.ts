import { Injectable, Module } from '@nestjs/common';
import { TwConstraint, TwEntrypoint } from 'nestjs-typed-workflow';
import { Cart, Fee } from '../orders/order.model.js';

const CENTS_PER_ITEM = 150;

@Injectable()
class GiftWrapSteps {
  // Pricing takes `allOf(Fee)`, so it adds this fee without knowing of this step.
  @TwConstraint(Cart, { is: (cart) => cart.giftWrap })
  @TwEntrypoint()
  fee({ lines }: Cart): Fee {
    const items = lines.reduce((count, line) => count + line.quantity, 0);
    return new Fee('Gift wrap', items * CENTS_PER_ITEM);
  }
}

@Module({ providers: [GiftWrapSteps] })
export class GiftWrapModule {}
