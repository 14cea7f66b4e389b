import { Module } from '@nestjs/common';
import { TypedWorkflowModule } from 'nestjs-typed-workflow';
import { DatabaseModule } from '../database/database.module.js';
import { ProductsModule } from '../products/products.module.js';
import { DeliveriesController } from './deliveries.controller.js';
import { DeliveryWorkflow } from './delivery.workflow.js';

@Module({
  imports: [
    DatabaseModule,
    ProductsModule,
    TypedWorkflowModule.forFeature({ runner: DeliveryWorkflow, name: 'delivery' }),
  ],
  controllers: [DeliveriesController],
  providers: [DeliveryWorkflow],
})
export class DeliveriesModule {}
