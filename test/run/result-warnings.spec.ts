import { expect, test } from '@jest/globals';
import {
  allOf,
  firstOf,
  resultOf,
  TwConstraint,
  TwEntrypoint,
  TwParam,
} from 'nestjs-typed-workflow';
import { build } from '../graph/shop.js';
import { warnings } from './kit.js';

class Fee {
  cents = 1;
}

test('a result that allOf() misses for want of a "returns" is logged once', async () => {
  class Fees {
    @TwEntrypoint({ returns: Fee })
    async shipping() {
      return new Fee();
    }

    @TwEntrypoint()
    async tax() {
      return new Fee();
    }

    @TwEntrypoint({ returns: [] })
    async save() {
      return new Fee();
    }

    @TwEntrypoint()
    async notify() {
      return 'sent';
    }

    @TwEntrypoint()
    async total(@TwParam(allOf(Fee)) fees: Fee[]) {
      return Object.assign(new Fee(), { cents: fees.length });
    }
  }
  const runner = build([Fees], { output: resultOf(Fees, 'total') });
  await runner.run(undefined);
  expect(await runner.run(undefined)).toEqual({ cents: 1 });
  expect(warnings).toEqual([expect.stringMatching(/^Fees\.tax .* Write "returns: Fee"/)]);
});

test.each([
  ['isAdmin', {}, 1],
  ['isAdmin', { hasNone: true }, 1],
  [firstOf('isAdmin'), {}, 1],
  ['isAdmin', { is: true }, 0],
])('false from an async step under @TwConstraint(%j, %j) logs %i', async (source, options, n) => {
  class Access {
    @TwEntrypoint()
    async isAdmin() {
      return false;
    }

    @TwConstraint(source, options)
    @TwEntrypoint()
    purge() {}
  }
  const runner = build([Access]);
  await runner.run(undefined);
  await runner.run(undefined);
  expect(warnings).toEqual(Array(n).fill(expect.stringMatching(/^Access\.isAdmin .* gave false/)));
});
