import { describe, expect, jest, test } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import {
  allOf,
  each,
  firstOf,
  listOf,
  maybe,
  Option,
  optional,
  resultOf,
  StepContext,
  TwConstraint,
  TwEntrypoint,
  TwParam,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { of } from 'rxjs';
import { build, nestModule } from '../graph/shop.js';
import { startApp } from '../support/app.js';
import { flush } from '../support/async.js';
import { A, B, component, eventsOf, manual, throwing, workflow } from './kit.js';

/** Runs one component, with its step `last` as the output. */
function run(members, input?: unknown, options = {}) {
  const Steps = component(members);
  return build([Steps], { output: maybe(resultOf(Steps, 'last')), ...options }).run(input);
}
const last = (...params) => ({ params, run: (...args) => args });

class User {
  constructor(readonly name: string) {}
}

describe('a step taken by name', () => {
  class Invite {
    from = 'ann';
    to = 'bob';
  }
  class InviteSteps {
    @TwEntrypoint()
    sender({ from }: Invite): User {
      return new User(from);
    }
    @TwEntrypoint()
    async recipient({ to }: Invite) {
      return new User(to);
    }
    @TwEntrypoint()
    send(@TwParam('sender') from: User, invite: Invite, @TwParam('recipient') to: User) {
      return of(`${from.name} invites ${to.name} as ${invite.to}`);
    }
  }
  const invite = (...components) =>
    build(components, { input: Invite, output: resultOf(InviteSteps, 'send') }).run(new Invite());

  test('needs no type, and other parameters keep theirs', async () => {
    expect(await invite(InviteSteps)).toBe('ann invites bob as bob');
  });

  test("is a subclass's override, with or without decorators of its own", async () => {
    class Guests extends InviteSteps {
      override async recipient() {
        return new User('a guest');
      }
    }
    class Swapped extends InviteSteps {
      @TwEntrypoint()
      override send(@TwParam('recipient') to: User, invite: Invite, @TwParam('sender') from: User) {
        return super.send(to, invite, from);
      }
    }
    expect(await invite(Guests)).toBe('ann invites a guest as bob');
    expect(await invite(Swapped)).toBe('bob invites ann as bob');
  });

  test("is the taker's own where two subclasses inherit it", async () => {
    class Base {
      @TwEntrypoint()
      own() {
        return this.constructor.name;
      }
      @TwEntrypoint()
      both(@TwParam('own') a: string, @TwParam(maybe(resultOf(Base, 'own'))) b: unknown) {
        return `${a} ${b}`;
      }
    }
    class One extends Base {}
    class Two extends Base {}
    const output = [resultOf(One, 'both'), resultOf(Two, 'both')];
    expect(await build([One, Two], { output }).run()).toEqual(['One One', 'Two Two']);
  });

  test('may be static, and may have a type that was erased', async () => {
    class Rates {
      @TwEntrypoint()
      static rates(): number[] {
        return [1, 2];
      }
      @TwEntrypoint()
      static sum(@TwParam('rates') rates: number[]): { sum: number } {
        return { sum: rates[0]! + rates[1]! };
      }
    }
    expect(await build([Rates], { output: resultOf(Rates, 'sum') }).run()).toEqual({ sum: 3 });
  });

  test('works with no recorded types when every parameter has @TwParam', async () => {
    class Plain {
      describe(text, context, signal) {
        return [text, context.step, signal.aborted];
      }
    }
    TwEntrypoint()(Plain.prototype, 'describe', {});
    [String, StepContext, AbortSignal].forEach((source, index) =>
      TwParam(source)(Plain.prototype, 'describe', index as never),
    );
    const runner = build([Plain], { input: String, output: resultOf(Plain, 'describe') });
    expect(await runner.run('text')).toEqual(['text', 'Plain.describe', false]);
  });

  test.each([null, undefined, Option.none()])('gives none with %p', async (none) => {
    const find = { run: async () => none };
    expect(await run({ find, last: last('find') })).toBeUndefined();
    expect(await run({ find, last: last(maybe('find')) })).toEqual([undefined]);
    expect(await run({ find, last: last(optional('find')) })).toEqual([Option.none()]);
  });

  test.each([0, '', false])('gives the value %p, bare or in an Option', async (value) => {
    const [bare, wrapped] = [{ run: () => value }, { run: () => Option.some(value) }];
    expect(await run({ bare, wrapped, last: last('bare', 'wrapped') })).toEqual([value, value]);
  });

  test('is still held to a `returns` that it declares', async () => {
    const members = { find: { returns: A, run: () => null }, last: last('find') };
    await expect(run(members)).rejects.toMatchObject({ code: 'INVALID_RESULT' });
  });

  test('stands aside, so that one type can go through stages', async () => {
    const stage = (name, from) => ({ params: [from], returns: A, run: (a) => `${a} ${name}` });
    const stages = { priced: stage('priced', A), taxed: stage('taxed', 'priced') };
    expect(await run({ ...stages, last: last(A, 'taxed') }, 'order', { input: A })).toEqual([
      'order',
      'order priced taxed',
    ]);

    const load = { returns: A, run: () => 'order' };
    const toOutput = { load, priced: stage('priced', 'load'), taxed: stage('taxed', 'priced') };
    expect(await workflow(toOutput, { output: A }).run()).toBe('order priced taxed');
  });

  test('that is the only producer of its type is also taken by that', async () => {
    const load = { returns: A, run: () => 1 };
    const twice = { params: ['load'], run: (a) => a * 2 };
    expect(await run({ load, twice, last: last(A, 'twice') })).toEqual([1, 2]);
  });

  test('as the output, says where its none began', async () => {
    const Steps = component({ find: { run: () => null }, last: last('find') });
    await expect(build([Steps], { output: resultOf(Steps, 'last') }).run()).rejects.toMatchObject({
      code: 'OUTPUT_SKIPPED',
      message: expect.stringContaining(
        'no result of Steps.last to give, because Steps.find gave none.',
      ),
    });
  });

  test('is kept by prune, and beside an input of its type', async () => {
    jest.spyOn(console, 'log').mockImplementation(() => {});
    const unused = { returns: B, run: throwing('ran') };
    const members = { load: { returns: A, run: () => 'loaded' }, unused, last: last(A, 'load') };
    expect(await run(members, 'given', { input: A, prune: true })).toEqual(['given', 'loaded']);
  });
});

describe('allOf', () => {
  const fee = (value) => ({ returns: optional(A), run: async () => value });

  test('goes by include, then by provider, then by declaration, and leaves out nones', async () => {
    const provider = (name, members) => {
      const Steps = component(members, name);
      Injectable()(Steps);
      return Steps;
    };
    const Total = provider('Total', { own: fee('own'), last: last(allOf(A)) });
    const slow = { returns: A, run: () => flush().then(() => 'slow') };
    const providers = [provider('B', { slow, none: fee(null) }), provider('A', { a: fee('a') })];
    const Fees = nestModule('Fees', { providers });
    const feature = { include: [Fees, Total], output: resultOf(Total, 'last') };
    const app = await startApp({
      imports: [Fees, TypedWorkflowModule.forFeature(feature)],
      providers: [Total],
    });
    expect(await app.get(WorkflowRunner).run(undefined)).toEqual([['slow', 'a', 'own']]);
  });

  test('may have no producer', async () => {
    expect(await run({ last: last(allOf(A)) })).toEqual([[]]);
  });

  test('takes the input and the items of an each(), and never its own result', async () => {
    const members = {
      perLine: { params: [each(B)], returns: A, run: (line) => `fee ${line}` },
      alsoPerLine: { params: [each(B)], returns: A, run: (line) => `tax ${line}` },
      last: { ...last(allOf(A)), returns: A },
    };
    expect(await run(members, ['given', [1, 2]], { input: [A, listOf(B)] })).toEqual([
      ['given', 'fee 1', 'fee 2', 'tax 1', 'tax 2'],
    ]);
  });

  test('of a step gives the results of its items, and is none if that is skipped', async () => {
    const members = (rows) => ({
      rows: { run: () => rows },
      odd: { params: [each('rows')], run: async (n) => (n % 2 ? n : null) },
      last: last(allOf('odd')),
    });
    expect(await run(members([1, 2, 3]))).toEqual([[1, 3]]);
    expect(await run(members([]))).toEqual([[]]);
    expect(await run(members(null))).toBeUndefined();
    await expect(run(members('text'))).rejects.toThrow(
      'each item of Steps.rows, which must be an array',
    );
  });
});

describe('firstOf', () => {
  test('waits for all its sources, and goes by their order', async () => {
    const [first, second] = [manual(), manual()];
    const taker = jest.fn((value) => value);
    const result = run({
      second: { run: second.run },
      first: { run: first.run },
      last: { params: [firstOf('first', 'second')], run: taker },
    });
    first.calls[0]!.resolve(0);
    await flush();
    expect(taker).not.toHaveBeenCalled();
    second.calls[0]!.resolve(2);
    expect(await result).toBe(0);
  });

  test('merges an if and an else, which are both skipped if the condition was', async () => {
    class Steps {
      @TwEntrypoint()
      isVip(name: string) {
        return name === 'ann';
      }
      @TwConstraint('isVip', { is: true })
      @TwEntrypoint()
      vip(): User {
        return new User('vip');
      }
      @TwConstraint('isVip', { is: false })
      @TwEntrypoint()
      regular(): User {
        return new User('regular');
      }
    }
    const runner = build([Steps], { input: optional(String), output: firstOf(User) });
    expect(await runner.run('ann')).toEqual(new User('vip'));
    expect(await runner.run('bob')).toEqual(new User('regular'));
    await expect(runner.run(null)).rejects.toThrow('no source of firstOf(User) has a value');
  });
});

describe('after', () => {
  test('waits for a step with no result, and fails with it', async () => {
    const check = manual();
    const send = jest.fn();
    const runner = workflow({ send: { after: ['check'], run: send }, check: { run: check.run } });
    const [allowed, refused] = [runner.run(), runner.run()];
    check.calls[1]!.reject('refused');
    await expect(refused).rejects.toBe('refused');
    expect(send).not.toHaveBeenCalled();
    check.calls[0]!.resolve(undefined);
    await allowed;
    expect(send).toHaveBeenCalledTimes(1);
  });

  test('is skipped with the step, and not by a result that is none', async () => {
    const check = { params: [A], returns: optional(B), run: () => null };
    const after = (source, input) =>
      run({ check, last: { after: [source], run: () => 'ran' } }, input, { input: optional(A) });
    expect([await after('check', 1), await after(B, 1)]).toEqual(['ran', 'ran']);
    expect([await after('check', null), await after(B, null)]).toEqual([undefined, undefined]);
    expect(await after(maybe('check'), null)).toBe('ran');
  });
});

describe('is', () => {
  const guarded = (is) => {
    const Steps = component({ status: { params: [A], run: (a) => a }, last: { run: () => 'ran' } });
    TwConstraint('status', { is })(Steps.prototype, 'last');
    return build([Steps], { input: optional(A), output: resultOf(Steps, 'last') });
  };

  test('compares with ===, and a skip says what was expected', async () => {
    const runner = guarded(0);
    const events = eventsOf(runner);
    expect(await runner.run(0)).toBe('ran');
    await expect(runner.run('0')).rejects.toThrow('Steps.last runs only when Steps.status is 0');
    expect(events.filter(({ type }) => type === 'step:skip')).toMatchObject([
      { step: 'Steps.last', cause: 'Steps.status', reason: 'present', expected: '0' },
    ]);
  });

  test('calls a predicate only with a value', async () => {
    const isBig = jest.fn((n: number) => n > 1);
    const runner = guarded(isBig);
    await expect(runner.run(null)).rejects.toThrow('the input A is none');
    expect(await runner.run(2)).toBe('ran');
    expect(isBig.mock.calls).toEqual([[2]]);
  });

  test('fails the run if the predicate throws, or gives a promise', async () => {
    await expect(guarded(throwing('broken')).run(1)).rejects.toBe('broken');
    await expect(guarded(async () => false).run(1)).rejects.toThrow('gave a promise');
  });
});
