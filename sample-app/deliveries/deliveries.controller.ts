import { Body, Controller, Post } from '@nestjs/common';
import { Database } from '../database/database.js';
import { ProductCaches } from '../products/product-caches.js';
import { Delivery } from './delivery.dto.js';
import { DeliveryWorkflow } from './delivery.workflow.js';

@Controller('deliveries')
export class DeliveriesController {
  constructor(
    private readonly db: Database,
    private readonly workflow: DeliveryWorkflow,
    private readonly caches: ProductCaches,
  ) {}

  @Post()
  async book(@Body() delivery: Delivery): Promise<Delivery> {
    // With `waitForSteps`, which AppModule turns on, no step is still writing at the rollback.
    await this.db.transaction(() => this.workflow.run(delivery));
    // After the commit. Before it, another request could cache the old stock again.
    await this.caches.stockChanged(delivery.lines.map((line) => line.productId));
    return delivery;
  }
}
