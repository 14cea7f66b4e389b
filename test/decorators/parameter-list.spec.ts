// Compares the reader of parameter lists with TypeScript's parser, on generated methods.
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import ts from 'typescript';
import { readParameters } from '../../lib/decorators/parameter-list/read-parameters.js';

const { constantFrom: anyOf, oneof, tuple } = fc;
const joined = (...parts) =>
  tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part))).map((all) =>
    all.join(''),
  );
const listOf = (item, maxLength = 3) =>
  fc.array(item, { maxLength }).map((items) => items.join(','));

const gap = anyOf('', '', ' ', '\n  ', '/* }), " ` */', "// ) ' { /\n", '/**/');
const name = anyOf('user', '$', '_a', 'async', 'of', 'größe', 'gr\\u00f6sse', '\\u{61}b');
const key = oneof(name, anyOf("'a-b'", '"x, y = }"', "'it\\'s'", '"\\xe9"', 'default', 'if'));

const PLAIN = [
  ...['0', '1.5e-3', '.5', '10n', 'a.b', 'a?.b', 'null', 'new Map()', '[1, [2]]', '({ a: 1 })'],
  ...["')'", '"},"', "'\\''", '"\\\\"', "'//'", '"/*"', '`)\\`}$`', '`\\${`'],
  ...['/[)}/]/g', '/\\/,/', "/['`]/", '/=/', 'typeof /[(]/', 'a.in / 2', 'a.if(1) / 2', '1. / 2'],
  ...['(cov_1().b[0][0]++, 0)', 'class { #a = ")"; b() { return this.#a / 2; } }'],
];
// A slash that only a parser can place. The reader may refuse these, but never misread them.
const AMBIGUOUS = [
  'a++ / 2 + "/)"',
  '{} / 2 + "/,"',
  '() => { if (a) /[)}]/.test(b); }',
  '() => { {} /[)}]/.test(b); }',
  'function* () { yield /[)}]/; }',
  'async () => { await /[)}]/; }',
  '() => { let a\n/[)}]/.test(b); }',
];

function methods(atoms: string[]) {
  const { parameter } = fc.letrec((tie) => ({
    value: oneof(
      { maxDepth: 3 },
      anyOf(...atoms),
      joined('(', tie('value'), ')', gap, anyOf(' / ', ' + ', ' === '), '(', tie('value'), ')'),
      joined('f(', listOf(tie('value')), ')'),
      joined('`{${', tie('value'), gap, '})`'),
      joined('(x, y = 1) => { return ', tie('value'), '; }'),
      joined('{ k: ', tie('value'), ' }'),
    ),
    initializer: oneof(fc.constant(''), joined(gap, '=', gap, ' ', tie('value'))),
    property: oneof(
      { maxDepth: 2 },
      joined(gap, name, tie('initializer'), gap),
      joined(gap, key, gap, ':', tie('target'), tie('initializer')),
      joined('[', tie('value'), ']:', name),
    ),
    target: oneof(
      { maxDepth: 2 },
      joined(gap, name),
      joined('{', listOf(tie('property')), '}'),
      joined('{', tie('property'), anyOf(',', ', ...rest'), gap, '}'),
      joined('[', listOf(name), ']'),
    ),
    parameter: joined(gap, tie('target'), tie('initializer'), gap),
  }));
  const methodName = anyOf('step', 'async', 'get', "'a({ b })'", '"=>"', '[f({ c })]', '[`(`]');
  const parameters = oneof(listOf(parameter), joined(parameter, anyOf(',', ', ...more')));
  const modifiers = anyOf('', 'async ', 'static ', 'static async ', '*');
  return joined(
    modifiers,
    gap.filter((it) => !it.includes('\n')),
    methodName,
    gap,
    '(',
    parameters,
    ') { a++ / `; ` }',
  );
}

function parsed(method: string) {
  const file = ts.createSourceFile('a.js', `class A { ${method} }`, ts.ScriptTarget.Latest);
  expect(file.parseDiagnostics).toEqual([]);
  const propertyOf = ({ dotDotDotToken, propertyName, name, initializer }) => {
    const key = propertyName ?? name;
    if (dotDotDotToken) return { kind: 'rest' };
    if (ts.isComputedPropertyName(key)) return { kind: 'computed' };
    return { kind: 'name', name: key.text, hasDefault: initializer !== undefined };
  };
  return file.statements[0].members[0].parameters.map(({ dotDotDotToken, name }) => {
    if (dotDotDotToken) return { kind: 'rest' };
    if (ts.isIdentifier(name)) return { kind: 'name', name: name.text };
    if (ts.isArrayBindingPattern(name)) return { kind: 'array' };
    return { kind: 'object', properties: name.elements.map(propertyOf) };
  });
}

describe('the reader of parameter lists', () => {
  const settings = { seed: 18, numRuns: Number(process.env.RUNS ?? 1_000) };

  test('agrees with a parser', () => {
    const agrees = (method) => void expect(readParameters(method)).toEqual(parsed(method));
    fc.assert(fc.property(methods(PLAIN), agrees), settings);
  });

  test('agrees or refuses where a slash is ambiguous', () => {
    let refused = 0;
    const neverMisreads = (method) => {
      const read = readParameters(method);
      if (read) expect(read).toEqual(parsed(method));
      else refused++;
    };
    fc.assert(fc.property(methods([...PLAIN, ...AMBIGUOUS]), neverMisreads), settings);
    expect(refused).toBeGreaterThan(0);
  });

  test.each(['function named(a) {}', 'async (a) => f(b)', 'a => f(b)', 'async a => f(b)'])(
    'reads %s',
    (source) => expect(readParameters(source)).toEqual([{ kind: 'name', name: 'a' }]),
  );

  test.each([
    '',
    'step({ a',
    'step({ a ]) {}',
    'step({ a = "open }) {}',
    'step({ a = `${ }) {}',
    'step({ 0: a }) {}',
    'step({ "a\\nb": a }) {}',
    'step({ a <!-- , b\n }) {}',
  ])('refuses %j', (source) => expect(readParameters(source)).toBeUndefined());
});
