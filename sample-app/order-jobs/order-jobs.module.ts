import { Module } from '@nestjs/common';
import { WorkflowQueueModule } from 'nestjs-typed-workflow/bullmq';
import { config } from '../config.js';
import { CheckoutQueue } from './checkout.queue.js';
import { OrderJobsController } from './order-jobs.controller.js';

const queueOn = (url: string) =>
  WorkflowQueueModule.forFeature({
    queue: CheckoutQueue,
    name: 'checkout',
    connection: { url },
    // This process is the worker too, since no other can reach its embedded database.
    worker: { concurrency: 8 },
    checkpoints: true,
    redisTimeout: 2_000,
  });

@Module({
  imports: config.redisUrl ? [queueOn(config.redisUrl)] : [],
  controllers: [OrderJobsController],
})
export class OrderJobsModule {}
