import { expect, test } from '@jest/globals';
import { createCache } from 'cache-manager';
import {
  each,
  listOf,
  optional,
  token,
  TwConstraint,
  TwContainerBuilder,
  TwEntrypoint,
  TwPriority,
} from 'nestjs-typed-workflow';
import { expectGolden } from '../graph/golden.js';
import {
  build,
  component,
  namedClass,
  Page,
  Price,
  Product,
  ProductId,
  Stock,
} from '../graph/shop.js';

const Coupon = token<string>('Coupon');

class Catalog {
  @TwEntrypoint({
    params: [each(ProductId), AbortSignal],
    returns: Product,
    priority: TwPriority.Low,
    concurrency: 4,
    timeout: 500,
    retry: { attempts: 3, delay: 10, retryIf: () => true },
    policy: { execute: async (call) => call({ signal: new AbortController().signal }) },
    fallback: () => new Product(0),
    compensate: 'forget',
  })
  product() {}
  forget() {}

  @TwEntrypoint({
    params: [listOf(Product), optional(Coupon)],
    returns: [Price, optional(Stock)],
    priority: TwPriority.High,
  })
  price() {}

  @TwEntrypoint({ returns: Number })
  unneeded() {}

  @TwConstraint(Stock)
  @TwConstraint(Coupon, { hasNone: true })
  @TwEntrypoint({ params: [Price], returns: Page })
  static page() {}
}

const catalog = (cache) =>
  new TwContainerBuilder()
    .addComponents(Catalog)
    .withCache(cache)
    .build({
      name: 'Catalog',
      input: [listOf(ProductId), optional(Coupon)],
      output: [optional(Page), Price],
      prune: true,
      concurrency: 8,
      timeout: 2_000,
    });

test('describe() gives the whole plan as plain JSON', () => {
  const description = catalog({ ttl: 60_000, key: String, maxWaiters: Infinity }).describe();
  expect(description).toStrictEqual(JSON.parse(JSON.stringify(description)));
  expectGolden('description', JSON.stringify(description, null, 2));
});

test('it tells of a store, but holds nothing of it', () => {
  const cache = { ttl: 10, refreshAfter: false, store: createCache(), version: 'v2' };
  expect(catalog(cache).describe().cache).toEqual({ ...cache, store: 'external', batch: false });
});

test('changing a description changes nothing else', () => {
  const runner = catalog({ ttl: 10 });
  runner.describe().steps[0]!.policies.retry!.attempts = 99;
  expect(runner.describe().steps[0]!.policies.retry!.attempts).toBe(3);
});

test('toMermaid() draws each kind of edge in its own way', () => {
  expectGolden('mermaid', catalog({ ttl: 10 }).toMermaid());
});

test('it leaves out an input and an output that are not there', () => {
  const runner = build([component('Steps', { log: {} })]);
  expect(runner.toMermaid()).toBe('flowchart TD\n  s0["Steps.log"]');
});

test('types and steps that share a name stay apart', () => {
  const [First, Second] = [namedClass('Row'), namedClass('Row')];
  const runner = build(
    [
      component('Steps', { load: { returns: First } }),
      component('Steps', { load: { params: [First], returns: Second } }),
    ],
    { output: Second },
  );
  expect(runner.describe().steps).toMatchObject([
    { name: 'Steps.load', results: [{ type: 'Row' }] },
    { name: 'Steps.load#2', params: [{ type: 'Row' }], results: [{ type: 'Row#2' }] },
  ]);
  expect(runner.toMermaid()).toContain('s0 -->|"Row"| s1\n  s1 -->|"Row#35;2"| output');
});

test.each([
  '"] --> x["',
  '<img src=x onerror=alert(1)>',
  'a\nclick s0 call alert()',
  '%%{init: {"theme": "dark"}}%%',
  '`**bold**` _x_ [a](b) $$x$$ fa:fa-car',
  'a|b; #quot; &amp; \\',
  '1. item',
  '    code',
  'direction LR',
  'end',
  'Größe 価格 🛒',
])('the name %j stays text', (name) => {
  const Type = token(name);
  const runner = build([component(name, { load: { returns: Type } })], { output: Type });
  const chart = /^flowchart TD\n {2}s0\["(.*)"\]\n {2}output.*\n {2}s0 -->\|"(.*)"\| output$/;
  const labels = chart.exec(runner.toMermaid())!.slice(1);

  for (const label of labels) {
    expect(label.replace(/#\d+;/g, 'x')).not.toMatch(/["<>|`*_[\]%#;&$:\\]|^[\d ]|direction /);
  }
  const decode = (label) => label.replace(/#(\d+);/g, (_, code) => String.fromCodePoint(code));
  expect(labels.map(decode)).toEqual([`${name}.load`, name]);
});
