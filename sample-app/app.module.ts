import { Module, ValidationPipe } from '@nestjs/common';
import { APP_FILTER, APP_PIPE } from '@nestjs/core';
import { type SharedSettings, TypedWorkflowModule } from 'nestjs-typed-workflow';
import { WorkflowDevtoolsModule } from 'nestjs-typed-workflow/devtools';
import { config } from './config.js';
import { Database } from './database/database.js';
import { DatabaseModule } from './database/database.module.js';
import { DeliveriesModule } from './deliveries/deliveries.module.js';
import { OrderJobsModule } from './order-jobs/order-jobs.module.js';
import { OrdersModule } from './orders/orders.module.js';
import { currentCurrency, inCurrency } from './products/currency.js';
import { ProductsModule } from './products/products.module.js';
import { WorkflowErrorFilter } from './workflow-error.filter.js';

// The page shows error messages, so in production it needs `guards`. The shop has no sign-in to
// guard it with, and leaves it out.
const devtools = config.isProduction
  ? []
  : [WorkflowDevtoolsModule.register({ path: 'workflows' })];

const sharedSettings = TypedWorkflowModule.forRootAsync({
  imports: [DatabaseModule],
  inject: [Database],
  useFactory: (db: Database): SharedSettings => ({
    waitForSteps: true,
    strict: 'all',
    // Each currency has its own cache entries, and a load sees the currency of its callers.
    context: {
      capture: currentCurrency,
      restore: inCurrency,
      bypassCache: () => db.isInTransaction,
    },
  }),
});

@Module({
  imports: [
    sharedSettings,
    ProductsModule,
    DeliveriesModule,
    OrdersModule,
    OrderJobsModule,
    ...devtools,
  ],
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
