// Types and short cuts that the tests of graphs, containers and modules share.
/* eslint-disable @typescript-eslint/no-explicit-any -- tests pass what the types forbid */
import { Module } from '@nestjs/common';
import { ModelWrapper, TwContainerBuilder, TwEntrypoint } from 'nestjs-typed-workflow';

export class ProductId extends ModelWrapper<number, 'ProductId'> {}
export class Product extends ModelWrapper<number, 'Product'> {}
export class Stock extends ModelWrapper<number, 'Stock'> {}
export class Price extends ModelWrapper<number, 'Price'> {}
export class Page extends ModelWrapper<unknown, 'Page'> {}

export function build(components: any[], options: any = {}) {
  return new TwContainerBuilder().addComponents(...components).build({ name: 'Shop', ...options });
}

export function namedClass(name: string): any {
  return Object.defineProperty(class {}, 'name', { value: name });
}

/** A component as plain JavaScript declares it, with no metadata. `run` is a step's body. */
export function component(name: string, steps: Record<string, any>): any {
  const Component = namedClass(name);
  for (const [method, { run = () => undefined, ...options }] of Object.entries(steps)) {
    Component.prototype[method] = (...args) => run(...args);
    TwEntrypoint(options)(Component.prototype, method, {} as never);
  }
  return Component;
}

export function nestModule(name: string, metadata: any): any {
  const NamedModule = namedClass(name);
  Module(metadata)(NamedModule);
  return NamedModule;
}
