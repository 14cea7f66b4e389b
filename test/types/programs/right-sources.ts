import { applyDecorators } from '@nestjs/common';
import {
  allOf,
  each,
  firstOf,
  listOf,
  maybe,
  Option,
  optional,
  resultOf,
  settled,
  type Source,
  StepContext,
  TwConstraint,
  TwContainerBuilder,
  TwEntrypoint,
  TwParam,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { withValues } from 'nestjs-typed-workflow/testing';
import { type Observable, of } from 'rxjs';
import { Customer, holds, Price, Product, ProductId, type Same, value } from './shop.js';

export class Loads {
  @TwEntrypoint()
  async product(id: ProductId) {
    return id.value > 0 ? new Product(id.value) : null;
  }

  @TwEntrypoint()
  observed() {
    return of({ rows: 1 });
  }

  @TwEntrypoint()
  async observedLater(): Promise<Observable<string>> {
    return value();
  }

  @TwEntrypoint()
  option() {
    return Option.from(value<Price | undefined>());
  }

  @TwEntrypoint()
  rows(): Promise<readonly Customer[]> {
    return value();
  }

  @TwEntrypoint()
  generic<T extends Product>(@TwParam('product') product: T) {
    return [product];
  }

  @TwEntrypoint()
  inStock() {
    return value<boolean>();
  }

  @TwEntrypoint()
  async check() {}

  @TwEntrypoint()
  protected guarded() {
    return 1;
  }

  @TwEntrypoint()
  private hidden() {
    return 1;
  }

  @TwEntrypoint({ after: ['hidden', 'check'] })
  private takesHidden(@TwParam('hidden') _a: number, @TwParam('guarded') _b: number) {}

  @TwEntrypoint()
  static rate() {
    return 0.2;
  }

  @TwEntrypoint()
  static tax(@TwParam('rate') rate: number, @TwParam(resultOf(Loads, 'product')) _it: Product) {
    return rate;
  }
}

@TwConstraint('inStock', { is: true })
export class Takes extends Loads {
  @TwEntrypoint()
  named(
    @TwParam('product') _product: Product,
    @TwParam('observed') _observed: { rows: number },
    @TwParam('observedLater') _later: string,
    @TwParam('option') _price: Price,
    @TwParam('generic') _list: Product[],
    @TwParam(resultOf(Loads, 'tax')) _tax: number,
    @TwParam(Customer) _customer: Customer,
    @TwParam(listOf(Price)) _prices: readonly Price[],
    _id: ProductId,
    _context: StepContext,
  ) {}

  @TwEntrypoint({ after: [resultOf(Loads, 'check'), maybe('check'), settled('check'), Product] })
  derived(
    @TwParam(maybe('product')) _maybe: Product | undefined,
    @TwParam(optional('product')) _option: Option<Product>,
    @TwParam(firstOf('product', Price)) _first: Product | Price,
    @TwParam(allOf(Price)) _all: Price[],
    @TwParam(allOf('mail')) _items: string[],
    @TwParam(allOf(settled('mail'))) _outcomes: PromiseSettledResult<string>[],
    @TwParam(settled(maybe('check'))) _nothing: PromiseSettledResult<void>,
    @TwParam(maybe(settled(Price))) _outcome: PromiseSettledResult<Price> | undefined,
    @TwParam(AbortSignal) _signal: AbortSignal,
    @TwParam(StepContext) _context: StepContext,
  ) {}

  @TwEntrypoint()
  mail(@TwParam(each('rows')) { email }: Customer) {
    return email;
  }

  @TwEntrypoint({
    params: [each(allOf(Price)), maybe('product'), StepContext],
    fallback: (_error, price) => price.value,
  })
  listed(price: Price, _product: Product | undefined, _context: StepContext) {
    return price.value;
  }

  @TwConstraint('product', { is: (product) => product.value > 1 })
  @TwConstraint('product', { is: (product: Product) => product.value > 1 })
  @TwConstraint('observedLater', { is: 'paid' })
  @TwConstraint(resultOf(Loads, 'product'), { is: (product) => product.value > 1 })
  @TwConstraint(firstOf('product', 'option'), { hasNone: true })
  @TwConstraint(optional(Product), { is: (option) => option.hasValue })
  @TwConstraint(Boolean, { is: false })
  @TwEntrypoint()
  constrained() {}

  @TwEntrypoint({
    fallback: 'cached',
    compensate: { method: 'undo', timeout: 5 },
    idempotent: true,
  })
  async price(@TwParam('product') product: Product) {
    return new Price(product.value);
  }
  cached(_error: Error, product: Product) {
    return product.value > 0 ? new Price(0) : null;
  }
  undo(_price: Price) {}

  @TwEntrypoint({ fallback: () => [] })
  async reviews() {
    return ['good'];
  }

  @TwEntrypoint({ fallback: async () => null })
  async banner() {
    return 'sale';
  }

  @TwEntrypoint({ fallback: () => 'unknown' })
  status(): 'paid' | 'unknown' {
    return value();
  }

  @TwEntrypoint({ fallback: () => ({ state: 'none', items: [], at: new Date() }) })
  basket(): { state: 'none' | 'open'; items: Product[]; at: Date } {
    return value();
  }

  @TwEntrypoint({ returns: Price, fallback: 'secret' })
  typed(): Price {
    return value();
  }
  private secret() {
    return new Price(0);
  }

  // Its inferred type is read by its own decorators.
  @TwConstraint(resultOf(Takes, 'status'), { is: 'paid' })
  @TwEntrypoint({ after: [resultOf(Takes, 'banner')] })
  last(@TwParam(resultOf(Takes, 'reviews')) reviews: string[], @TwParam('price') price: Price) {
    return { reviews, price };
  }
}

export abstract class Crud<Row extends { id: number }> {
  @TwEntrypoint({ fallback: () => null })
  load(): Promise<Row> {
    return value();
  }

  @TwConstraint('load', { is: (row) => row.id > 0 })
  @TwEntrypoint({ after: ['load'] })
  save(@TwParam('load') row: Row, @TwParam(maybe('load')) _maybe: Row | undefined) {
    return row.id;
  }
}

export const shared = [resultOf(Loads, 'product'), maybe('product'), each('rows')] as const;
export const anySource: Source[] = [...shared, allOf(Price), 'name', Product];
export const Signed = applyDecorators(
  TwConstraint(Customer),
  TwConstraint('inStock', { is: true }),
);

type Output<Runner extends WorkflowRunner> = Awaited<ReturnType<Runner['run']>>;

export class Last extends WorkflowRunner.for({
  input: ProductId,
  output: resultOf(Takes, 'last'),
}) {}
holds<Same<Output<Last>, { reviews: string[]; price: Price }>>();

export class Several extends WorkflowRunner.for({
  output: [
    optional(resultOf(Loads, 'product')),
    allOf(resultOf(Takes, 'mail')),
    firstOf(resultOf(Loads, 'option'), Product),
    settled(resultOf(Loads, 'rate')),
  ],
}) {}
holds<
  Same<Output<Several>, [Option<Product>, string[], Price | Product, PromiseSettledResult<number>]>
>();

export const built = new TwContainerBuilder().build({ output: resultOf(Loads, 'observedLater') });
holds<Same<Output<typeof built>, string>>();

TypedWorkflowModule.forFeature({ input: ProductId, output: resultOf(Takes, 'last') });
withValues(built, [
  [resultOf(Loads, 'product'), new Product(1)],
  [resultOf(Loads, 'check'), undefined],
  [allOf(Price), []],
  [settled(Price), { status: 'rejected', reason: 'down' }],
]);

// A component may run, and return the result of, a workflow whose output is one of its own steps.
export class Nested {
  constructor(readonly inner: Inner) {}

  @TwEntrypoint()
  count() {
    return 1;
  }

  @TwEntrypoint()
  async doubled(@TwParam(resultOf(Nested, 'count')) count: number) {
    return count + (await this.inner.run());
  }
}
export class Inner extends WorkflowRunner.for({ output: resultOf(Nested, 'count') }) {}

export const onClass: ClassDecorator = TwConstraint('check');
export const onMethod: MethodDecorator = TwConstraint('check', { is: true });
