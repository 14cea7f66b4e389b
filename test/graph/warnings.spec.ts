import { expect, test } from '@jest/globals';
import { Controller, Get, UseFilters, UseGuards, UseInterceptors, UsePipes } from '@nestjs/common';
import { Query, Resolver } from '@nestjs/graphql';
import {
  allOf,
  each,
  listOf,
  maybe,
  optional,
  settled,
  TwConstraint,
  TwEntrypoint,
} from 'nestjs-typed-workflow';
import { A, B, component, warnings } from '../run/kit.js';
import { expectGolden, problemCodesOf } from './golden.js';
import { build } from './shop.js';

const run = () => 1;
const steps = (members, options?) => build([component(members)], options);
const guard = { canActivate: () => false };

/** Each case must have this one warning, in its description and in the log. */
function expectWarnings(name: string, code: string, cases) {
  const sections = Object.entries<() => ReturnType<typeof build>>(cases).map(([title, make]) => {
    warnings.length = 0;
    const listed = make().describe().warnings;
    expect({ [title]: listed }).toMatchObject({ [title]: [{ code }] });
    expect(warnings).toEqual([expect.stringContaining(`[${code}]`)]);
    return `=== ${title}\n\n${listed![0]!.message}`;
  });
  expectGolden(name, sections.join('\n\n'));
}

test('REPEATED_PARAMETER', () =>
  expectWarnings('repeated-parameter', 'REPEATED_PARAMETER', {
    'a type': () => steps({ send: { params: [A, B, A], run } }, { input: [A, B] }),
    'once as optional': () => steps({ send: { params: [A, optional(A)], run } }, { input: A }),
    'a name': () => steps({ user: { run }, send: { params: ['user', maybe('user')], run } }),
    'a name and its type': () =>
      steps({ user: { returns: A, run }, send: { params: [A, 'user'], run } }),
  }));

test('CONSTANT_CONSTRAINT', () => {
  class Named {
    @TwEntrypoint()
    inStock(): boolean {
      return false;
    }
    @TwConstraint('inStock', { hasNone: true })
    @TwEntrypoint()
    refund() {}
  }
  expectWarnings('constant-constraint', 'CONSTANT_CONSTRAINT', {
    'a Boolean': () => steps({ ship: { when: [Boolean], run } }, { input: Boolean }),
    'a step that was recorded as one': () => build([Named]),
    'an input that is never none': () => steps({ log: { unless: [A], run } }, { input: A }),
    'a result that is never none': () =>
      steps({ load: { params: [A], returns: B, run }, log: { unless: [B], run } }, { input: A }),
    'a value that the step also needs': () =>
      steps({ log: { params: [A], unless: [A], run } }, { input: optional(A) }),
    'a list that is always there': () => steps({ log: { when: [allOf(A)], run } }),
  });
});

test('IGNORED_ENHANCER', () => {
  class OnStep {
    @UseGuards(guard)
    @UsePipes({ transform: run })
    @TwEntrypoint()
    purge() {}
  }
  @UseInterceptors({ intercept: (_, next) => next.handle() })
  @UseFilters({ catch() {} })
  class OnClass {
    @TwEntrypoint()
    purge() {}
    @TwEntrypoint()
    log() {}
  }
  @Resolver()
  class NoHandler {
    @UseGuards(guard)
    @TwEntrypoint()
    static purge() {}
  }
  expectWarnings('ignored-enhancer', 'IGNORED_ENHANCER', {
    'on a step': () => build([OnStep]),
    'on a class': () => build([OnClass]),
    inherited: () => build([class Subclass extends OnClass {}]),
    'on a step of a resolver that is no handler': () => build([NoHandler]),
  });
});

test('what only looks like these gets no warning, and no key in its description', () => {
  @UseGuards(guard)
  @Controller()
  class Routes {
    @UseGuards(guard)
    @Get()
    @TwEntrypoint()
    route() {}
  }
  @UseGuards(guard)
  @Resolver()
  class Queries {
    @UseGuards(guard)
    @Query(() => String)
    @TwEntrypoint()
    query() {}

    @TwConstraint(Boolean, { is: true })
    @TwEntrypoint()
    ship() {}
  }
  const Steps = component({
    load: { params: [A], returns: B, run },
    ifSkipped: { unless: [B], run },
    item: { params: [each(B), listOf(B), AbortSignal, AbortSignal], run },
    outcome: { params: [B, settled(B)], run },
  });
  const runner = build([Routes, Queries, Steps], { input: [optional(A), listOf(B), Boolean] });
  expect(runner.describe()).not.toHaveProperty('warnings');
  expect(warnings).toEqual([]);
});

test('with strict they are problems', async () => {
  const members = { send: { params: [A, A], unless: [B], run } };
  expect(await problemCodesOf(() => steps(members, { input: [A, B], strict: true }))).toEqual([
    'REPEATED_PARAMETER',
    'CONSTANT_CONSTRAINT',
  ]);
});
