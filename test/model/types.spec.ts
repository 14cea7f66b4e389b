import { describe, expect, test } from '@jest/globals';
import { listOf, mapOf, Option, token } from 'nestjs-typed-workflow';
import { problemCodesOf } from '../graph/golden.js';
import { build, component, namedClass, Page, Product, ProductId } from '../graph/shop.js';

function link(given: unknown, taken: unknown, value?: unknown) {
  const Steps = component('Steps', {
    give: { returns: given, run: () => value },
    take: { params: [taken], returns: Page, run: (received) => new Page(received) },
  });
  return build([Steps], { output: Page });
}

describe('a type', () => {
  const Row = token('Row');

  test.each([
    ['a class', Product, new Product(1)],
    ['Number', Number, 0],
    ['String', String, ''],
    ['Boolean', Boolean, false],
    ['BigInt', BigInt, 0n],
    ['a token', Row, { id: 1 }],
    ['a list', listOf(Row), [{ id: 1 }]],
    ['a map', mapOf(Number, listOf(Row)), new Map([[1, []]])],
  ])('may be %s', async (_, type, value) => {
    const page = (await link(type, type, value).run()) as unknown as Page;
    expect(page.value).toBe(value);
  });

  class Special extends Product {}

  test.each([
    ['a class of the same name', Product, namedClass('Product')],
    ['a token of the same name', Row, token('Row')],
    ['its base class', Special, Product],
    ['its subclass', Product, Special],
    ['a list of another type', listOf(Special), listOf(Product)],
  ])('does not link to %s', async (_, given, taken) => {
    expect(await problemCodesOf(() => link(given, taken))).toEqual([
      'MISSING_PRODUCER',
      'UNUSED_RESULT',
    ]);
  });
});

test('listOf and mapOf give the same type for the same parts, and only then', () => {
  expect(listOf(Product)).toBe(listOf(Product));
  expect(listOf(listOf(Product))).toBe(listOf(listOf(Product)));
  expect(mapOf(ProductId, listOf(Product))).toBe(mapOf(ProductId, listOf(Product)));
  expect(listOf(Product)).not.toBe(listOf(namedClass('Product')));
  expect(mapOf(ProductId, Product)).not.toBe(mapOf(Product, ProductId));
  expect(mapOf(ProductId, listOf(Product)).name).toBe('mapOf(ProductId, listOf(Product))');
});

test('Option.from takes only null and undefined for none', () => {
  for (const value of [0, '', false, NaN]) {
    expect(Option.from(value)).toEqual({ hasValue: true, value });
  }
  expect([null, undefined].map(Option.from)).toEqual([Option.none(), Option.none()]);
  expect(Option.none()).toStrictEqual({ hasValue: false, value: undefined });
  expect(Option.some(1)).toStrictEqual({ hasValue: true, value: 1 });
});

test('a ModelWrapper holds its value and nothing else', () => {
  expect(Reflect.ownKeys(new Product(7))).toEqual(['value']);
  expect(JSON.stringify(new Product(7))).toBe('{"value":7}');
});
