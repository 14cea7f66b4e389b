import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, jest, test } from '@jest/globals';
import { token, TwContainerBuilder } from 'nestjs-typed-workflow';
import { A, component, singletons } from './kit.js';

const NAME = "'];throw new Error('${name}')//";

/** Six steps, which take 0 to 5 of the results before them, and `padding` more that do nothing. */
function build(padding = 0) {
  const types = [0, 1, 2, 3, 4, 5].map((index) => token(`T${index}`));
  const members = { mark: () => '+' };
  types.forEach((returns, index) => {
    members[NAME + index] = {
      params: types.slice(0, index).reverse(),
      returns,
      run(...args) {
        return index < 5 ? `${this.mark()}${args.length}` : args;
      },
    };
  });
  for (let index = 0; index < padding; index++) members[`idle${index}`] = { params: [A], run() {} };
  const Steps = component(members);
  const builder = new TwContainerBuilder().registerExternalDi(singletons).addComponents(Steps);
  return { Steps, runner: builder.build({ ...(padding && { input: A }), output: types[5] }) };
}

const refusing = function () {
  throw new EvalError('Code generation from strings disallowed for this context');
};

describe.each([
  ['generated functions', 0, undefined],
  ['code generation refused', 0, refusing],
  ['a hundred steps', 100, undefined],
  ['thousands of steps', 2_500, undefined],
])('with %s', (_, padding, compile) => {
  test('a step gets its arguments and its component, and a later spy is seen', async () => {
    if (compile) jest.spyOn(globalThis, 'Function').mockImplementation(compile);
    const { Steps, runner } = build(padding);
    const input = padding || undefined;
    expect(await runner.run(input)).toEqual(['+4', '+3', '+2', '+1', '+0']);
    jest.spyOn(Steps.prototype, NAME + 2).mockReturnValue('spied');
    expect(await runner.run(input)).toEqual(['+4', '+3', 'spied', '+1', '+0']);
  });
});

test("a function is generated for each step, from no text of the user's", async () => {
  const Real = Function;
  const compile = jest
    .spyOn(globalThis, 'Function')
    .mockImplementation((...parts) => Real(...parts));
  await build().runner.run();
  const sources = compile.mock.calls.map((parts) => parts.join());
  expect(new Set(sources).size).toBe(6);
  expect(sources.join()).not.toMatch(/throw|Steps|T\d/);
});

// The child loads the built package, which `npm test` makes first.
test('a process that forbids generated code runs workflows', async () => {
  const program = `
    import 'reflect-metadata';
    import { TwContainerBuilder, TwEntrypoint } from 'nestjs-typed-workflow';
    class Steps { static greet(name) { return name.length; } }
    TwEntrypoint({ params: [String], returns: Number })(Steps, 'greet', { value: Steps.greet });
    const runner = new TwContainerBuilder().addComponents(Steps).build({ input: String, output: Number });
    process.stdout.write(String(await runner.run('four')));`;
  const flags = ['--disallow-code-generation-from-strings', '--input-type=module', '-e', program];
  expect((await promisify(execFile)(process.execPath, flags)).stdout).toBe('4');
});
