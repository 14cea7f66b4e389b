import { test } from '@jest/globals';
import {
  allOf,
  each,
  firstOf,
  maybe,
  optional,
  resultOf,
  settled,
  StepContext,
  TwConstraint,
} from 'nestjs-typed-workflow';
import { expectGolden } from '../graph/golden.js';
import { build, component, Price, ProductId } from '../graph/shop.js';

const Steps = component('Steps', {
  check: { params: [ProductId, StepContext] },
  status: { after: ['check'] },
  shipping: { returns: Price },
  packing: { returns: Price },
  rows: { params: [firstOf('status', ProductId)], fallback: 'check' },
  mail: {
    params: [each('rows'), maybe('status')],
    idempotent: true,
    compensate: { method: 'check', timeout: 5, retry: { attempts: 2 } },
  },
  total: { params: [allOf(Price), allOf(settled('mail')), optional('shipping')] },
});
TwConstraint('status', { is: '"paid"\n<b>' })(Steps.prototype, 'shipping');
TwConstraint('status', { is: Boolean })(Steps.prototype, 'packing');
const runner = build([Steps], { input: ProductId, output: resultOf(Steps, 'total') });

test('describe() gives every source, with the steps that it reads', () => {
  const { steps, output } = runner.describe();
  const lines = steps.flatMap(({ name, params, constraints, after = [], results, policies }) => [
    `${name} ${JSON.stringify(policies)}`,
    ...Object.entries({ params, constraints, after, results }).flatMap(([key, list]) =>
      list.map((entry) => `  ${key} ${JSON.stringify(entry)}`),
    ),
  ]);
  expectGolden('sources-description', [...lines, `output ${JSON.stringify(output)}`].join('\n'));
});

test('toMermaid() draws an edge from each of those steps', () => {
  expectGolden('sources-mermaid', runner.toMermaid());
});
