import { resultOf, WorkflowRunner } from 'nestjs-typed-workflow';
import { Cart } from './order.model.js';
import { OrderSteps } from './order.steps.js';

export class CheckoutWorkflow extends WorkflowRunner.for({
  input: Cart,
  output: resultOf(OrderSteps, 'save'),
}) {}
