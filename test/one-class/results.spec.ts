import { describe, expect, jest, test } from '@jest/globals';
import {
  allOf,
  each,
  firstOf,
  maybe,
  Option,
  optional,
  resultOf,
  Results,
  settled,
  StepContext,
  token,
  TwConstraint,
  TwContainerBuilder,
  TwEntrypoint,
  TwParam,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { withValues } from 'nestjs-typed-workflow/testing';
import { EMPTY, of } from 'rxjs';
import { errorOf, expectMessages } from '../graph/golden.js';
import { component, singletons } from '../run/kit.js';
import { build, compiled, started } from './support.js';

const down = () => Promise.reject(new Error('down'));

describe('each name in Results', () => {
  const VALUES = [null, undefined, false, 0, '', Option.none(), Option.some(1), { id: 1 }];

  test.each(VALUES.map((value) => [value]))(
    'gives %j as it is, and so does the output',
    async (value) => {
      class Flow extends WorkflowRunner.for({ output: ['sync', 'later', 'both'] }) {
        @TwEntrypoint() sync() {
          return value;
        }
        @TwEntrypoint() async later({ sync }: Results<Flow>) {
          return sync;
        }
        @TwEntrypoint() both({ sync, later }: Results<Flow>) {
          return [sync, later];
        }
      }

      for (const flow of [await started(Flow), build(Flow)]) {
        const [sync, later, both] = await flow.run();
        for (const given of [sync, later, ...both]) expect(given).toBe(value);
      }
    },
  );

  test("gives an Observable's last value", async () => {
    class Flow extends WorkflowRunner.for({ output: 'both' }) {
      @TwEntrypoint() some() {
        return of(1, 2);
      }
      @TwEntrypoint() async none() {
        return EMPTY;
      }
      @TwEntrypoint() both({ some, none }: Results<Flow>) {
        return [some, none];
      }
    }
    expect(await (await started(Flow)).run()).toEqual([2, undefined]);
  });

  test('leaves null a none for those who take the same step with @TwParam', async () => {
    class Flow extends WorkflowRunner.for({ output: ['raw', maybe('named'), optional('user')] }) {
      @TwEntrypoint() user() {
        return null;
      }
      @TwEntrypoint() raw({ user }: Results<Flow>) {
        return [user];
      }
      @TwEntrypoint() named(@TwParam('user') user) {
        return [user];
      }
    }
    expect(await (await started(Flow)).run()).toEqual([[null], undefined, Option.none()]);
  });

  test('skips its taker if the step is skipped, unless it has a default', async () => {
    class Flow extends WorkflowRunner.for({ input: Boolean, output: ['total', maybe('note')] }) {
      @TwEntrypoint() @TwConstraint(Boolean, { is: true }) discount() {
        return 5;
      }
      @TwEntrypoint() total({ discount: off = 0 }: Results<Flow>) {
        return 20 - off;
      }
      @TwEntrypoint() note({ discount }: Results<Flow>) {
        return `${discount} off`;
      }
    }
    const flow = await started(Flow);
    expect([await flow.run(true), await flow.run(false)]).toEqual([
      [15, '5 off'],
      [20, undefined],
    ]);
  });

  test('is checked against a declared or recorded type', async () => {
    class User {}
    class Flow extends WorkflowRunner.for({ input: String, output: 'both' }) {
      @TwEntrypoint({ returns: User }) async declared(which: string) {
        return which === 'declared' ? null! : new User();
      }
      @TwEntrypoint() recorded(which: string): number {
        return which === 'recorded' ? null! : 1;
      }
      @TwEntrypoint() both({ declared, recorded }: Results<Flow>, user: User) {
        return [declared === user, recorded];
      }
    }
    const flow = await started(Flow);
    expect(await flow.run('neither')).toEqual([true, 1]);
    await expect(flow.run('declared')).rejects.toMatchObject({ code: 'INVALID_RESULT' });
    await expect(flow.run('recorded')).rejects.toMatchObject({ code: 'INVALID_RESULT' });
  });

  test('works in any component, on static steps, and beside other parameters', async () => {
    class Steps {
      @TwEntrypoint() static input() {
        return [1, 2];
      }
      @TwEntrypoint() static factor() {
        return 10;
      }
      @TwEntrypoint() static scaled(
        signal: AbortSignal,
        { factor, input }: Results<typeof Steps>,
        @TwParam(each('input')) item,
        { index }: StepContext,
      ) {
        return [signal.aborted, item * factor, input.length, index];
      }
    }
    const runner = new TwContainerBuilder()
      .addComponents(Steps)
      .build({ output: allOf(resultOf(Steps, 'scaled')) });
    expect(await runner.run()).toEqual([
      [false, 10, 2, 0],
      [false, 20, 2, 1],
    ]);
  });

  test('is read from the method as written, though another decorator wraps it', async () => {
    const Wrapped = (_target, _key, descriptor) => {
      const { value } = descriptor;
      descriptor.value = function (...args) {
        return value.apply(this, args) + 1;
      };
    };
    class Flow extends WorkflowRunner.for({ output: 'c' }) {
      @TwEntrypoint() a() {
        return 1;
      }
      @Wrapped @TwEntrypoint() b({ a }: Results<Flow>) {
        return a;
      }
      @TwEntrypoint() @Wrapped c({ b }: Results<Flow>) {
        return b;
      }
    }
    expect(await build(Flow).run()).toBe(3);
  });

  test('works in a plan too large for generated code', async () => {
    const steps = { s0: { run: () => 0 } };
    for (let i = 1; i < 100; i++)
      steps[`s${i}`] = { params: [Results], run: compiled(`({ s${i - 1}: n }) => n + 1`) };
    const Steps = component(steps);
    const builder = new TwContainerBuilder().registerExternalDi(singletons).addComponents(Steps);
    expect(await builder.build({ output: resultOf(Steps, 's99') }).run()).toBe(99);
  });

  test('is an edge, for describe(), the picture and prune', async () => {
    class Flow extends WorkflowRunner.for({ input: Number, output: 'c' }) {
      @TwEntrypoint() a() {}
      @TwEntrypoint() b() {
        return 1;
      }
      @TwEntrypoint() c({ input, a, b = 0 }: Results<Flow>) {
        return [input, a, b];
      }
      @TwEntrypoint() unused({ c }: Results<Flow>) {
        return c;
      }
    }
    const flow = await started(Flow, { prune: true });

    expect(flow.describe().pruned).toEqual(['Flow.unused']);
    expect(flow.describe().steps[2].params).toEqual([
      { type: 'Number', kind: 'plain' },
      { type: 'Flow.a', from: ['Flow.a'], kind: 'plain' },
      { type: 'maybe(Flow.b)', from: ['Flow.b'], kind: 'optional' },
    ]);
    expect(
      flow
        .toMermaid()
        .split('\n')
        .slice(-4)
        .map((line) => line.trim()),
    ).toEqual([
      'input -->|"Number"| s2',
      's0 -->|"Flow.a"| s2',
      's1 -.->|"maybe(Flow.b)"| s2',
      's2 -->|"Flow.c"| output',
    ]);
  });
});

describe('input', () => {
  const echo = (input) => {
    class Echo extends WorkflowRunner.for({ input, output: 'echo' }) {
      @TwEntrypoint() echo({ input }: Results<Echo>) {
        return input;
      }
    }
    return started(Echo);
  };

  test('needs no class', async () => {
    const order = { id: 1 };
    expect(await (await echo(token('Order'))).run(order)).toBe(order);
  });

  test('is the value or undefined, where it is optional', async () => {
    const flow = await echo(optional(Number));
    const inputs = [1, Option.some(2), null, Option.none()];
    expect(await Promise.all(inputs.map((input) => flow.run(input)))).toEqual([
      1,
      2,
      undefined,
      undefined,
    ]);
  });

  test('is an array, for a tuple', async () => {
    expect(await (await echo([Number, optional(String)])).run([1, null])).toEqual([1, undefined]);
  });
});

describe('an undo and a fallback', () => {
  class Flow extends WorkflowRunner.for({ input: Number, output: 'last' }) {
    @TwEntrypoint() user(id: number) {
      return { id };
    }
    @TwEntrypoint() other() {
      return 'other';
    }
    @TwEntrypoint({ compensate: 'release' }) reserve({ user }: Results<Flow>) {
      return user.id;
    }
    @TwEntrypoint({ fallback: 'instead' }) last({ reserve }: Results<Flow>) {
      return reserve && down();
    }
    release(_id, _results) {}
    instead(_error, _results): unknown {
      return null;
    }
  }

  test("get the step's own object, and the fallback's result is given as it is", async () => {
    const flow = await started(Flow);
    const [reserve, release, last, instead] = ['reserve', 'release', 'last', 'instead'].map(
      (name) => jest.spyOn(flow, name),
    );
    expect(await flow.run(1)).toBeNull();
    expect(instead.mock.calls[0][1]).toBe(last.mock.calls[0][0]);

    instead.mockImplementation(down);
    await expect(flow.run(2)).rejects.toThrow('down');
    expect(release.mock.calls[0][1]).toBe(reserve.mock.calls[1][0]);
    expect(release).toHaveBeenCalledWith(2, { user: { id: 2 } });
  });

  test('throw when they read what the step does not name, and so does an override', async () => {
    const reading = (name) => async () => {
      const flow = await started(Flow);
      flow.instead = (_, results) => results[name];
      await flow.run(1);
    };
    class Override extends Flow {
      override reserve({ other }: Results<Flow>) {
        return other.length;
      }
    }
    await expectMessages('not-named', 'INVALID_OPTIONS', {
      'a step': reading('other'),
      'the input': reading('input'),
      'an override': async () => (await started(Override)).run(1),
    });
  });

  test('an override with its own decorator takes its own names', async () => {
    class Override extends Flow {
      @TwEntrypoint() override last({ other }: Results<Override>) {
        return other;
      }
    }
    expect(await (await started(Override)).run(1)).toBe('other');
  });
});

describe('a named output', () => {
  test('follows the rules of a source that is around it', async () => {
    class Flow extends WorkflowRunner.for({
      output: [firstOf('none', 'list'), settled('broken'), allOf('double')],
    }) {
      @TwEntrypoint() none() {
        return null;
      }
      @TwEntrypoint() list() {
        return [1];
      }
      @TwEntrypoint() broken() {
        return down();
      }
      @TwEntrypoint() double(@TwParam(each('list')) item: number) {
        return item * 2;
      }
    }
    expect(await build(Flow).run()).toEqual([
      [1],
      { status: 'rejected', reason: new Error('down') },
      [2],
    ]);
  });

  test('is OUTPUT_SKIPPED if its step is skipped', async () => {
    class Flow extends WorkflowRunner.for({ input: Boolean, output: 'a' }) {
      @TwEntrypoint() @TwConstraint(Boolean, { is: true }) a() {
        return null;
      }
    }
    expect(await errorOf(() => build(Flow).run(false))).toMatchObject({ code: 'OUTPUT_SKIPPED' });
  });
});

test('withValues gives Results each value as it is, and runs the rest on the same instance', async () => {
  class Flow extends WorkflowRunner.for({ output: ['user', 'greeting'] }) {
    #word = 'Hello';
    @TwEntrypoint() user() {
      return down();
    }
    @TwEntrypoint() greeting({ user }: Results<Flow>) {
      return `${this.#word}, ${user}`;
    }
  }
  const flow = await started(Flow);

  expect(await withValues(flow, [['user', null]]).run()).toEqual([null, 'Hello, null']);
  expect(await withValues(flow, [[resultOf(Flow, 'user'), undefined]]).run()).toEqual([
    undefined,
    'Hello, undefined',
  ]);
  await expect(flow.run()).rejects.toThrow('down');
});
