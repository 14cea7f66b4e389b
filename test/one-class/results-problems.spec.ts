import { describe, test } from '@jest/globals';
import {
  each,
  maybe,
  Results,
  TwContainerBuilder,
  TwEntrypoint,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { expectMessages } from '../graph/golden.js';
import { workflow } from '../run/kit.js';
import { build, compiled } from './support.js';

describe('start-up refuses', () => {
  const taking =
    (source: string, others = {}) =>
    () =>
      workflow({
        user: { run: () => 1 },
        ...others,
        send: { params: [Results], run: compiled(source) },
      });

  test('a pattern that does not plainly name steps', () =>
    expectMessages('patterns', 'INVALID_OPTIONS', {
      'not destructured': taking('(results) => results.user'),
      'an array pattern': taking('([user]) => user'),
      empty: taking('({}) => 1'),
      'a rest element': taking('({ user, ...rest }) => rest'),
      'a computed key': taking('({ ["user"]: user }) => user'),
      'a bound function': taking('(({ user }) => user).bind(null)'),
      'an ambiguous slash': taking('({ user = {} / 2 }) => user'),
      'an old target': taking('function (_a) { return __awaiter(this, arguments); }'),
      'a rewritten rest element': taking('function (_a) { var { user } = _a; }'),
      'a step with each': taking('({ rows }) => rows', {
        rows: { params: [each('user')], run: () => 1 },
      }),
      'a tuple': taking('({ pair }) => pair', {
        pair: { returns: [Number, String], run: () => 1 },
      }),
      'Results inside a source': () =>
        workflow({ send: { params: [maybe(Results)], run: () => 1 } }),
      'a step called input': () => {
        class Flow extends WorkflowRunner.for({ input: Number }) {
          @TwEntrypoint() input(_: number) {}
          @TwEntrypoint() send({ input }: Results<Flow>) {
            return input;
          }
        }
        build(Flow);
      },
      'the input of another workflow': () => {
        class Flow extends WorkflowRunner.for({ input: Number }) {
          @TwEntrypoint() send({ input }: Results<Flow>) {
            return input;
          }
        }
        new TwContainerBuilder().addComponents(Flow).build({ input: String });
      },
    }));

  test('a name that is no step', () =>
    expectMessages('unknown-names', 'MISSING_PRODUCER', {
      misspelt: taking('({ usr }) => usr'),
      'a plain method': taking('({ helper }) => helper', { helper: () => 1 }),
      'input, outside a runner class': taking('({ input }) => input'),
      'input, where there is none': () => {
        class Flow extends WorkflowRunner.for({}) {
          @TwEntrypoint() send({ input }: Results<Flow>) {
            return input;
          }
        }
        build(Flow);
      },
      'as the output': () => {
        class Flow extends WorkflowRunner.for({ output: 'usr' }) {
          @TwEntrypoint() user() {}
        }
        build(Flow);
      },
    }));

  test('a cycle', () =>
    expectMessages('cycle', 'CYCLE', {
      'of names': taking('({ user, link }) => user', {
        link: { params: [Results], run: ({ send }) => send },
      }),
    }));

  test('an interface that happens to be destructured', () =>
    expectMessages('erased', 'UNKNOWN_TYPE', {
      'with the names of steps': () => {
        class Flow extends WorkflowRunner.for({}) {
          @TwEntrypoint() user() {}
          @TwEntrypoint() send({ user }: { user: unknown }) {
            return user;
          }
        }
        build(Flow);
      },
    }));
});
