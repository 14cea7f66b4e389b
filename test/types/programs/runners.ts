import {
  listOf,
  mapOf,
  type Option,
  optional,
  type RunOptions,
  TwContainerBuilder,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { withValues } from 'nestjs-typed-workflow/testing';
import { Customer, holds, Money, Price, Product, ProductId, type Same, value } from './shop.js';

type Input<Runner extends WorkflowRunner> = Parameters<Runner['invalidate']>[0];
type Output<Runner extends WorkflowRunner> = Awaited<ReturnType<Runner['run']>>;

export class Plain extends WorkflowRunner.for({ input: ProductId, output: Price }) {}
holds<Same<Parameters<Plain['run']>, [input: ProductId, options?: RunOptions]>>();
holds<Same<ReturnType<Plain['run']>, Promise<Price>>>();

export class Tuples extends WorkflowRunner.for({
  input: [Number, Customer],
  output: [Money, optional(Price), Boolean],
}) {}
holds<Same<Input<Tuples>, readonly [number, Customer]>>();
holds<Same<Output<Tuples>, [Money, Option<Price>, boolean]>>();

export class Batch extends WorkflowRunner.for({
  input: listOf(BigInt),
  output: mapOf(String, Product),
}) {}
holds<Same<Input<Batch>, bigint[]>>();
holds<Same<Output<Batch>, Map<string, Product>>>();

export class Bare extends WorkflowRunner.for({}) {}
holds<Same<Output<Bare>, void>>();
void value<Bare>().run();
void value<Bare>().run(undefined, { signal: AbortSignal.abort() });

export const built = new TwContainerBuilder().build({
  input: [ProductId],
  output: optional(Price),
});
holds<Same<typeof built, WorkflowRunner<readonly [ProductId], Option<Price>>>>();

const plain = value<Plain>();
export const stubbed = withValues(plain, [
  [Product, new Product(1)],
  [Customer, null],
]);
holds<Same<typeof stubbed, Plain>>();

// refused: Type 'false' does not satisfy
holds<Same<Output<WorkflowRunner>, Price>>();
// refused: Expected 1-2 arguments, but got 0
void plain.run();
// refused: 'Product' is not assignable to parameter of type 'ProductId'
void plain.run(new Product(1));
// refused: 'number' is not assignable to parameter of type 'ProductId'
void plain.invalidate(1);
// refused: 'abort' does not exist in type 'RunOptions'
void plain.run(new ProductId(1), { abort: true });
// refused: Source has 1 element(s) but target requires 2
void value<Tuples>().run([1]);
// refused: is not assignable to parameter of type 'void'
void value<Bare>().run(new ProductId(1));
// refused: Type 'Price' is not assignable
withValues(plain, [[Product, new Price(1)]]);

// refused: 'typeof ProductId' is not assignable
TypedWorkflowModule.forFeature({ runner: Plain, input: ProductId });
// refused: is not assignable to type 'Class<WorkflowRunner
TypedWorkflowModule.forFeature({ runner: Product });
// refused: Property 'ttl' is missing
TypedWorkflowModule.forFeature({ runner: Plain, cache: {} });
// refused: 'cache' does not exist
TypedWorkflowModule.forFeatureAsync({ runner: Plain, cache: { ttl: 1 } });
