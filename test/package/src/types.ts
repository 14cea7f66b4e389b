// Only compiled: what each version of tsc must accept, name in a declaration file, and refuse.
import {
  each,
  listOf,
  mapOf,
  optional,
  token,
  TwContainerBuilder,
  TwEntrypoint,
  TwParam,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import type { PageQueue } from './checks/queue.js';
import { type Customer, Discount, Page, Price, Product, ProductId } from './model.js';
import { PageWorkflow } from './shop.js';

export const CustomerType = token<Customer>('Customer');
export const declared = [optional(Discount), each(Product), listOf(Product), mapOf(String, Price)];

export class TupleWorkflow extends WorkflowRunner.for({
  input: [listOf(ProductId), optional(CustomerType)],
  output: [mapOf(ProductId, Page), optional(Discount)],
}) {}

export const build = () =>
  new TwContainerBuilder().build({ input: [String], output: optional(Page) });
export const eventsOf = (workflow: PageWorkflow) => workflow.events$;
export const descriptionOf = (workflow: PageWorkflow) => workflow.describe();

export class WrongSteps {
  // @ts-expect-error: the result is no Price
  @TwEntrypoint({ returns: Price })
  async wrongResult(): Promise<Discount> {
    return new Discount(1);
  }

  @TwEntrypoint()
  async discount() {
    return new Discount(1);
  }

  @TwEntrypoint()
  wrongSources(
    // @ts-expect-error: there is no such step
    @TwParam('discont') _misspelt: Discount,
    // @ts-expect-error: the step gives a Discount
    @TwParam('discount') _price: Price,
  ): void {}

  // @ts-expect-error: optional() gives an Option
  @TwEntrypoint({ params: [optional(Product)] })
  wrongParameter(_product: Product): void {}
}

export async function wrongCalls(workflow: PageWorkflow, queue: PageQueue): Promise<Price> {
  // @ts-expect-error: the input is a ProductId
  await queue.enqueue(new Price(1));
  // @ts-expect-error: the input is a ProductId
  await workflow.run(new Price(1));
  // @ts-expect-error: the output is a Page
  return workflow.run(new ProductId(1));
}
