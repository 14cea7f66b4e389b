// Compiles ./programs. A comment `// refused: <text>` says that the next line must be an error
// whose message holds that text. Any other error fails the test.
import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import ts from 'typescript';

const here = dirname(expect.getState().testPath!);
const root = join(here, '../..');
const pathOf = (name: string) => join(here, 'programs', name);
const programs = readdirSync(pathOf(''));
const NEED_STRICT = ['nulls.ts', 'one-class-strict.ts'];

function compile(names: string[], overrides: ts.CompilerOptions): ts.Program {
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  // `nest new` turns declarations on, and they must be able to name a runner's types.
  return ts.createProgram(names.map(pathOf), { ...options, declaration: true, ...overrides });
}

function errorsByLine(program: ts.Program, file: ts.SourceFile) {
  const errors: Record<number, string> = {};
  for (const { start = 0, messageText } of [
    ...program.getSyntacticDiagnostics(file),
    ...program.getSemanticDiagnostics(file),
    ...program.getDeclarationDiagnostics(file),
  ]) {
    const line = file.getLineAndCharacterOfPosition(start).line + 1;
    errors[line] = (errors[line] ?? '') + ts.flattenDiagnosticMessageText(messageText, '\n');
  }
  return errors;
}

function refusalsByLine(file: ts.SourceFile) {
  return Object.fromEntries(
    file.text.split('\n').flatMap((line, index) => {
      const reason = /^\s*\/\/ refused: (.+)/.exec(line)?.[1];
      return reason ? [[index + 2, expect.stringContaining(reason)]] : [];
    }),
  );
}

describe.each([
  ['strict', programs, {}],
  // As in apps made by `nest new` before Nest 11.
  [
    'without strictNullChecks',
    programs.filter((name) => !NEED_STRICT.includes(name)),
    { strict: false },
  ],
])('%s', (_, names, options) => {
  let program: ts.Program;
  beforeAll(() => void (program = compile(names, options)), 180_000);

  test.each(names)('%s has the errors that it marks, and no other', (name) => {
    const file = program.getSourceFile(pathOf(name))!;
    expect(errorsByLine(program, file)).toEqual(refusalsByLine(file));
  });
});
