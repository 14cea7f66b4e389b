// What users meet of the library, read from its source.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { programOf } from './compiler.js';
import { ROOT } from './pages.js';

const LIB = join(ROOT, 'lib');
const entries = ['', ...readdirSync(LIB)]
  .map((folder) => join(LIB, folder, 'index.ts'))
  .filter((file) => existsSync(file));
const program = programOf(entries);
const checker = program.getTypeChecker();

const isOurs = (node?: ts.Node) => node?.getSourceFile().fileName.startsWith(LIB) ?? false;
const unique = (names: string[]) => [...new Set(names)].sort();

const exported = entries
  .map((file) => checker.getSymbolAtLocation(program.getSourceFile(file)!)!)
  .flatMap((entry) => checker.getExportsOfModule(entry))
  .map((name) => (name.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(name) : name));
const exportedValues = exported.filter(({ flags }) => flags & ts.SymbolFlags.Value);

export const exportNames = unique(exportedValues.map(({ name }) => name));

/** The code of each error that the library makes, and each member of `ProblemCode`. */
export const codes = unique(program.getSourceFiles().filter(isOurs).flatMap(codesIn));

const optionTypes = [
  ...exported
    .filter(({ name }) => /(Options|Settings)$/.test(name))
    .map((type) => checker.getDeclaredTypeOfSymbol(type)),
  ...exportedValues
    .flatMap((value) => callablesOf(checker.getTypeOfSymbol(value)))
    .flatMap((callable) => callable.getCallSignatures())
    .flatMap(({ parameters }) => parameters.filter(({ name }) => name === 'options'))
    .map((options) => checker.getTypeOfSymbol(options)),
];

/** The members, at any depth, of the exported option types and of all `options` parameters. */
export const optionNames = unique(optionTypes.flatMap((type) => membersOf(type, new Set())));

function codesIn(node: ts.Node): string[] {
  const makesError =
    (ts.isNewExpression(node) || ts.isCallExpression(node)) &&
    /^(WorkflowError|super)$/.test(node.expression.getText());
  const isProblemCode = ts.isTypeAliasDeclaration(node) && node.name.text === 'ProblemCode';
  const code = makesError ? node.arguments?.[0] : isProblemCode ? node.type : undefined;
  const own = code ? literalsOf(checker.getTypeAtLocation(code)) : [];
  return [...own.filter((text) => /^[A-Z_]+$/.test(text)), ...node.getChildren().flatMap(codesIn)];
}

function literalsOf(type: ts.Type): string[] {
  if (type.isUnion()) return type.types.flatMap(literalsOf);
  return type.isStringLiteral() ? [type.value] : [];
}

// A function itself, or the static and instance members of a class.
function callablesOf(type: ts.Type): ts.Type[] {
  const members = type.getProperties().map((member) => checker.getTypeOfSymbol(member));
  const prototype = type.getProperty('prototype');
  return [type, ...members, ...(prototype ? callablesOf(checker.getTypeOfSymbol(prototype)) : [])];
}

function membersOf(type: ts.Type, seen: Set<ts.Type>): string[] {
  if (seen.has(type)) return [];
  seen.add(type);
  if (type.isUnion()) return type.types.flatMap((member) => membersOf(member, seen));
  return type
    .getProperties()
    .filter(({ name, declarations = [] }) => name !== 'prototype' && declarations.some(isOption))
    .flatMap((member) => [member.name, ...membersOf(checker.getTypeOfSymbol(member), seen)]);
}

function isOption(node: ts.Declaration): boolean {
  return isOurs(node) && ts.isPropertySignature(node) && ts.isIdentifier(node.name);
}
