import { Module, ValidationPipe } from '@nestjs/common';
import { APP_FILTER, APP_PIPE } from '@nestjs/core';
import { WorkflowDevtoolsModule } from 'nestjs-typed-workflow/devtools';
import { config } from './config.js';
import { OrderJobsModule } from './order-jobs/order-jobs.module.js';
import { OrdersModule } from './orders/orders.module.js';
import { ProductsModule } from './products/products.module.js';
import { WorkflowErrorFilter } from './workflow-error.filter.js';

// The page shows error messages, so in production it needs `guards`. The shop has no sign-in to
// guard it with, and leaves it out.
const devtools = config.isProduction
  ? []
  : [WorkflowDevtoolsModule.register({ path: 'workflows' })];

@Module({
  imports: [ProductsModule, OrdersModule, OrderJobsModule, ...devtools],
  providers: [
    {
      provide: APP_PIPE,
      useValue: new ValidationPipe({
        transform: true,
        whitelist: true,
        forbidNonWhitelisted: true,
      }),
    },
    { provide: APP_FILTER, useClass: WorkflowErrorFilter },
  ],
})
export class AppModule {}
