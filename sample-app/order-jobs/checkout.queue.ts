import { WorkflowQueue } from 'nestjs-typed-workflow/bullmq';
import { CheckoutWorkflow } from '../orders/checkout.workflow.js';

/** The graph behind `POST /orders`, with no step changed. */
export class CheckoutQueue extends WorkflowQueue.for(CheckoutWorkflow) {}
