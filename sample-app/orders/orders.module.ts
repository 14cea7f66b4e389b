import { Module } from '@nestjs/common';
import { TypedWorkflowModule } from 'nestjs-typed-workflow';
import { DatabaseModule } from '../database/database.module.js';
import { GiftWrapModule } from '../gift-wrap/gift-wrap.module.js';
import { PaymentsModule } from '../payments/payments.module.js';
import { ProductsModule } from '../products/products.module.js';
import { CheckoutWorkflow } from './checkout.workflow.js';
import { OrderSteps } from './order.steps.js';
import { OrdersController } from './orders.controller.js';
import { PaymentSteps } from './payment.steps.js';
import { PricingSteps } from './pricing.steps.js';
import { StockSteps } from './stock.steps.js';
import { Warehouse } from './warehouse.js';

@Module({
  imports: [
    DatabaseModule,
    GiftWrapModule,
    PaymentsModule,
    ProductsModule,
    TypedWorkflowModule.forFeature({
      runner: CheckoutWorkflow,
      name: 'checkout',
      include: [PricingSteps, StockSteps, PaymentSteps, OrderSteps, GiftWrapModule],
      // An order is in dollars, so its job need not carry a currency.
      context: false,
      // A charge that succeeds late is refunded, so the customer need not wait for it.
      waitForSteps: false,
    }),
  ],
  controllers: [OrdersController],
  providers: [PricingSteps, StockSteps, PaymentSteps, OrderSteps, Warehouse],
})
export class OrdersModule {}
