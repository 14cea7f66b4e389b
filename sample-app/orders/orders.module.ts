import { Module } from '@nestjs/common';
import { TypedWorkflowModule } from 'nestjs-typed-workflow';
import { DatabaseModule } from '../database/database.module.js';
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
    PaymentsModule,
    ProductsModule,
    // Without `include`, the workflow is every step among this module's providers.
    TypedWorkflowModule.forFeature({ runner: CheckoutWorkflow, name: 'checkout' }),
  ],
  controllers: [OrdersController],
  providers: [PricingSteps, StockSteps, PaymentSteps, OrderSteps, Warehouse],
})
export class OrdersModule {}
