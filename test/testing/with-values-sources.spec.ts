import { beforeEach, expect, test } from '@jest/globals';
import { allOf, each, firstOf, maybe, resultOf, settled } from 'nestjs-typed-workflow';
import { withValues } from 'nestjs-typed-workflow/testing';
import { expectMessages } from '../graph/golden.js';
import { build, component, Price, Stock } from '../graph/shop.js';

let ran: string[];
beforeEach(() => void (ran = []));

const step = (name, value, options = {}) => ({
  [name]: { ...options, run: () => (ran.push(name), value) },
});
const Steps = component('Steps', {
  ...step('check', undefined),
  ...step('rows', [1]),
  ...step('mail', 'sent', { params: [each('rows')] }),
  ...step('shipping', 5, { returns: Price }),
  ...step('packing', 2, { returns: Price }),
  ...step('banner', 'sale'),
  ...step('audit', undefined),
  page: {
    params: [allOf('mail'), allOf(Price), maybe(settled('banner'))],
    after: ['check'],
    run: (...args) => args,
  },
});
const runner = build([Steps], { output: resultOf(Steps, 'page') });
const result = (name) => resultOf(Steps, name);

test('a value stands in for a step by name, wherever that is taken', async () => {
  const stubbed = withValues(runner, [
    [result('shipping'), 0],
    [allOf(result('mail')), ['stub']],
    [result('banner'), 'none today'],
  ]);
  expect(await stubbed.run(undefined)).toEqual([
    ['stub'],
    [0, 2],
    { status: 'fulfilled', value: 'none today' },
  ]);
  expect(ran).toEqual(['check', 'packing', 'audit']);
});

test('a step with no result is left out, and counts as having succeeded', async () => {
  const stubbed = withValues(runner, [
    [result('check'), undefined],
    [result('audit'), undefined],
  ]);
  expect(await stubbed.run(undefined)).toHaveLength(3);
  expect(ran).toEqual(['rows', 'mail', 'shipping', 'packing', 'banner']);
});

test('a value stands in for a whole derived source, and a later one replaces it', async () => {
  const down = { status: 'rejected', reason: 'down' } as const;
  const stubbed = withValues(runner, [
    [allOf(Price), [1]],
    [settled(result('banner')), down],
  ]);
  expect(await stubbed.run(undefined)).toEqual([['sent'], [1], down]);
  expect(ran).toEqual(['check', 'rows', 'mail', 'audit']);
  const again = withValues(stubbed, [[allOf(Price), []]]);
  expect(await again.run(undefined)).toEqual([['sent'], [], down]);
});

test('a source that says no one thing is refused', () => {
  const given = (source) => () => withValues(runner, [[source, null]]);
  const Pair = component('Pair', { load: { returns: [Stock, Price] } });
  return expectMessages('with-values-sources', 'INVALID_OPTIONS', {
    'a bare name': given('banner'),
    'no such step': given(result('banenr')),
    'a type with several producers': given(Price),
    'a source that nothing takes': given(firstOf(Price)),
    'a tuple by name': () =>
      withValues(build([Pair], { output: [Stock, Price] }), [[resultOf(Pair, 'load'), null]]),
  });
});
