import { listOf, optional, WorkflowRunner } from 'nestjs-typed-workflow';
import { CouponCode, Customer, Order, OrderId, OrderLine } from './order.model.js';

/** All that the steps know of a request is in the input, so a worker can run them too. */
export class CheckoutWorkflow extends WorkflowRunner.for({
  input: [OrderId, Customer, listOf(OrderLine), optional(CouponCode)],
  output: Order,
}) {}

export type CheckoutInput = Parameters<CheckoutWorkflow['run']>[0];
