import { expect, test } from '@jest/globals';
import {
  allOf,
  each,
  firstOf,
  listOf,
  maybe,
  optional,
  resultOf,
  settled,
  StepContext,
  TwConstraint,
  TwEntrypoint,
  TwParam,
  TypedWorkflowModule,
} from 'nestjs-typed-workflow';
import { startApp } from '../support/app.js';
import { expectMessages, problemCodesOf } from './golden.js';
import { build, component, nestModule, Price, Stock } from './shop.js';

const steps = (declarations, options?) => build([component('Steps', declarations)], options);
const taking = (source, others = {}) => steps({ ...others, take: { params: [source] } });
const gives = { returns: Stock };

test('a name that matches no step', () => {
  const Users = component('Users', { recipient: {} });
  const Mail = component('Mail', { send: { params: [resultOf(Users, 'recipient')] } });
  class Helper {
    format() {}
    @TwEntrypoint({ after: ['format'] })
    send() {}
  }
  return expectMessages('source-missing', 'MISSING_PRODUCER', {
    misspelt: () => taking('recepient', { sender: {}, recipient: {} }),
    'unlike any': () => taking('invoice', { sender: {}, recipient: {} }),
    'a method that is no step': () => build([Helper]),
    'a step of another component': () =>
      build([Users, component('Mail', { send: { params: ['recipient'] } })]),
    'a component that was not added': () => build([Mail]),
    'a component of another module': () =>
      startApp({
        imports: [
          nestModule('UsersModule', { providers: [Users] }),
          TypedWorkflowModule.forFeature({ name: 'Invite', include: [Mail] }),
        ],
        providers: [Mail],
      }),
    'firstOf a type that only its taker gives': () =>
      steps({ take: { params: [firstOf(Stock)], ...gives } }, { output: Stock }),
    'a type whose producers all stand aside': () =>
      steps({ a: gives, b: gives, take: { params: ['a', 'b', Stock] } }),
  });
});

test('a source that may mean several steps', () => {
  const Base = component('Base', { load: {} });
  return expectMessages('source-duplicate', 'DUPLICATE_PRODUCER', {
    'two are left': () => steps({ a: gives, b: gives, c: gives, take: { params: ['a', Stock] } }),
    'a plain taker beside allOf': () =>
      steps({ a: gives, b: gives, take: { params: [allOf(Stock)] } }, { output: Stock }),
    'two subclasses': () =>
      build([class One extends Base {}, class Two extends Base {}], {
        output: resultOf(Base, 'load'),
      }),
  });
});

test('a source that cannot work', () => {
  const items = { rows: {}, send: { params: [each('rows')] } };
  class Both {
    @TwEntrypoint({ params: [AbortSignal] })
    take(@TwParam(AbortSignal) _signal: AbortSignal) {}
    helper(@TwParam(Stock) _stock: Stock) {}
  }
  class Constrained {
    @TwConstraint(Stock, { hasNone: true, is: () => true })
    @TwConstraint(Stock, { is: null as never })
    @TwEntrypoint()
    take() {}
  }
  return expectMessages('source-invalid', 'INVALID_OPTIONS', {
    'a tuple by name': () => taking('load', { load: { returns: [Stock, Price] } }),
    'no result by name': () => taking('log', { log: { returns: [] } }),
    'each() by name': () => taking('send', items),
    'allOf a step with no each()': () => taking(allOf('load'), { load: {} }),
    'sources that do not nest': () =>
      steps({
        take: {
          params: [firstOf(), allOf(maybe(Stock)), each(settled(Stock)), maybe(each(Stock))],
        },
      }),
    'a context as a link': () => taking(optional(StepContext)),
    '"after" that is no array': () => steps({ take: { after: 'load' } }),
    '@TwParam beside params, and on no step': () => build([Both]),
    '@TwParam twice': () => {
      class Twice {
        take(@TwParam(Stock) @TwParam(Stock) _stock: Stock) {}
      }
      return Twice;
    },
    '@TwParam in a constructor': () => TwParam(Stock)(Both, undefined as never, 0 as never),
    '"is" that cannot hold': () => build([Constrained], { input: optional(Stock) }),
    'a fallback that is no method': () => steps({ load: { fallback: 'cached' } }),
    'an undo with wrong limits': () =>
      steps({ load: { compensate: { method: 'undo', timeout: 0, retry: {} }, idempotent: 1 } }),
  });
});

test('a source that links nothing', () => {
  class Partly {
    take(_stock, _price) {}
  }
  TwParam(Stock)(Partly.prototype, 'take', 0 as never);
  TwEntrypoint()(Partly.prototype, 'take', {});
  return expectMessages('source-unknown', 'UNKNOWN_TYPE', {
    'a circular import in resultOf': () =>
      taking(maybe(resultOf(undefined as never, 'load' as never))),
    'an instance in resultOf': () => taking(resultOf({} as never, 'load' as never)),
    'a bare name as the output': () => steps({ load: {} }, { output: 'load' }),
    'no types, and a parameter with no @TwParam': () => build([Partly], { input: Stock }),
  });
});

test('a cycle through names, "after" and allOf', () =>
  expectMessages('source-cycle', 'CYCLE', {
    'three steps': () =>
      steps({
        a: { params: ['b'], ...gives },
        b: { after: ['c'] },
        c: { params: [allOf(Stock)] },
      }),
  }));

test('with prune, the faults of steps that are dropped are not reported', async () => {
  class Shared {
    @TwEntrypoint()
    rows(): Stock[] {
      return [];
    }
    @TwEntrypoint({ after: ['elsewhere' as never] })
    log() {}
    @TwEntrypoint()
    price(): Price {
      return new Price(1);
    }
  }
  expect(build([Shared], { output: Price, prune: true }).describe().pruned).toHaveLength(2);
  expect(await problemCodesOf(() => build([Shared], { output: Price }))).toEqual([
    'UNKNOWN_TYPE',
    'MISSING_PRODUCER',
  ]);
});

test('a chain of 10,000 names and "after" compiles, and can be skipped', async () => {
  const chain = Array.from({ length: 10_000 }, (_, i) => [
    `s${i}`,
    i === 0
      ? { params: [listOf(Stock)], run: () => 1 }
      : { params: [`s${i - 1}`], after: [`s${i - 1}`], run: (n) => n + 1 },
  ]);
  const Chain = component('Chain', Object.fromEntries(chain));
  const runner = build([Chain], {
    input: optional(listOf(Stock)),
    output: resultOf(Chain, 's9999'),
  });
  expect(await runner.run([])).toBe(10_000);
  await expect(runner.run(null)).rejects.toThrow('the input listOf(Stock) is none');
});
