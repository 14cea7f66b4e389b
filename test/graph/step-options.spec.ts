import { expect, test } from '@jest/globals';
import {
  each,
  listOf,
  optional,
  TwConstraint,
  TwEntrypoint,
  TwInject,
} from 'nestjs-typed-workflow';
import { expectMessages, problemCodesOf } from './golden.js';
import { build, component, Price, Stock } from './shop.js';

const step = (options, signature?) => build([component('Steps', { load: options })], signature);
const overList = (options) => step({ params: [each(Stock)], ...options }, { input: listOf(Stock) });

test('options that cannot work are refused at start-up', () =>
  expectMessages('step-options', 'INVALID_OPTIONS', {
    'unknown options': () => step({ return: Stock, retry: { attempts: 2, backoff: 1 } }),
    'wrong kinds': () =>
      step({ params: Stock, priority: 1, retry: 3, policy: {}, fallback: null, compensate: '' }),
    'wrong numbers': () =>
      step({ timeout: NaN, retry: { delay: -1, factor: 0.5, maxDelay: '1s' } }),
    'a type in place of the options': () => {
      class Steps {
        @TwEntrypoint(Stock as never)
        load() {}
      }
      return build([Steps]);
    },
    'too few params': () => {
      class Steps {
        @TwEntrypoint({ params: [Stock] })
        load(_stock: Stock, _signal: AbortSignal) {}
      }
      return build([Steps], { input: Stock });
    },
    'concurrency without each()': () => step({ concurrency: 4 }),
    'two each()': () =>
      step({ params: [each(Stock), each(Price)] }, { input: [listOf(Stock), listOf(Price)] }),
    'each() outside params': () => step({ returns: each(Stock) }, { input: each(Price) }),
    'AbortSignal as a link': () => step({ params: [optional(AbortSignal)], returns: AbortSignal }),
    'an undo that is not there': () => step({ compensate: 'release' }),
    'an undo that is the step': () => step({ compensate: 'load' }),
    'an instance undo for a static step': () => {
      class Steps {
        @TwEntrypoint({ compensate: 'release' })
        static reserve() {}
        release() {}
      }
      return build([Steps]);
    },
    'decorators that would do nothing': () => {
      class Steps {
        @TwConstraint(Stock, { hasValue: false } as never)
        @TwEntrypoint()
        load() {}
        @TwConstraint(Stock)
        helper() {}
        @TwInject()
        use() {}
      }
      return build([Steps], { input: Stock });
    },
  }));

test.each([
  { timeout: 0 },
  { timeout: Infinity },
  { timeout: 2 ** 31 },
  { retry: { attempts: 0 } },
  { retry: { attempts: 1.5 } },
  { retry: { attempts: Infinity } },
  { retry: { attempts: 2, delay: NaN } },
  { retry: { attempts: 2, factor: Infinity } },
  { retry: { attempts: 2, retryIf: true } },
  { concurrency: 0 },
  { concurrency: 1.5 },
])('%p is past a limit', async (options) => {
  expect(await problemCodesOf(() => overList(options))).toEqual(['INVALID_OPTIONS']);
});

test.each([
  { timeout: 0.5 },
  { timeout: 2 ** 31 - 1 },
  { timeout: undefined, retry: undefined },
  { retry: { attempts: 1, delay: 0, factor: 1, maxDelay: 0 } },
  { concurrency: 1 },
  { concurrency: Infinity },
])('%p is within the limits', (options) => {
  expect(() => overList(options)).not.toThrow();
});
