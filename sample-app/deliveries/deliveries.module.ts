import { Module } from '@nestjs/common';
import { TypedWorkflowModule } from 'nestjs-typed-workflow';
import { DatabaseModule } from '../database/database.module.js';
import { ProductsModule } from '../products/products.module.js';
import { DeliveriesController } from './deliveries.controller.js';
import { DeliverySteps, DeliveryWorkflow } from './delivery.workflow.js';

@Module({
  imports: [
    DatabaseModule,
    ProductsModule,
    // Without `include`, the workflow is every step among this module's providers.
    TypedWorkflowModule.forFeature({ runner: DeliveryWorkflow, name: 'delivery' }),
  ],
  controllers: [DeliveriesController],
  providers: [DeliverySteps],
})
export class DeliveriesModule {}
