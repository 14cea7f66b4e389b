import { basename, join } from 'node:path';
import ts from 'typescript';
import { ROOT } from './pages.js';

const { config } = ts.readConfigFile(join(ROOT, 'tsconfig.json'), ts.sys.readFile);
const { options } = ts.parseJsonConfigFileContent(config, ts.sys, ROOT);
const disk = ts.createCompilerHost(options, true);
const parsed = new Map<string, ts.SourceFile | undefined>();

/** A program with the project's own settings. `texts` are files that are not on disk. */
export function programOf(files: string[], texts: Record<string, string> = {}): ts.Program {
  return ts.createProgram(files, options, {
    ...disk,
    getSourceFile(file, version) {
      const text = texts[file];
      if (text !== undefined) return ts.createSourceFile(file, text, version, true);
      if (!parsed.has(file)) parsed.set(file, disk.getSourceFile(file, version));
      return parsed.get(file);
    },
  });
}

/** The compiler's complaints about a page's code, each as `page:line: message`. */
export function typeErrors(page: string, code: string): string[] {
  const file = join(ROOT, `${page}.ts`);
  const program = programOf([file], { [file]: `${withoutRepeatedImports(code)}\nexport {};` });
  return complaints(program, file, page);
}

/** The same for files on disk. */
export function typeErrorsIn(files: string[]): string[] {
  const program = programOf(files);
  return files.flatMap((file) => complaints(program, file, basename(file)));
}

function complaints(program: ts.Program, file: string, name: string): string[] {
  const source = program.getSourceFile(file)!;
  const syntax = program.getSyntacticDiagnostics(source);
  const found = syntax.length > 0 ? syntax : program.getSemanticDiagnostics(source);
  return found.map(({ start = 0, messageText }) => {
    const { line } = source.getLineAndCharacterOfPosition(start);
    return `${name}:${line + 1}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`;
  });
}

// Each example shows its own imports. Repeats are blanked, which moves no line.
function withoutRepeatedImports(code: string): string {
  const { statements } = ts.createSourceFile('page.ts', code, ts.ScriptTarget.Latest, true);
  const imports = statements.filter(ts.isImportDeclaration).flatMap(namesImportedBy);
  const seen = new Set<string>();
  for (const { id, node } of imports.toSorted((a, b) => +a.isType - +b.isType)) {
    if (seen.has(id)) {
      const end = code[node.end] === ',' ? node.end + 1 : node.end;
      code =
        code.slice(0, node.pos) + code.slice(node.pos, end).replace(/./g, ' ') + code.slice(end);
    }
    seen.add(id);
  }
  return code;
}

function namesImportedBy(statement: ts.ImportDeclaration) {
  const { importClause: clause, moduleSpecifier } = statement;
  if (!clause) return [];
  const entry = (node: ts.Node, name: string, isType = false) => ({
    id: `${name.replace(/^type /, '')} from ${moduleSpecifier.getText()}`,
    isType: isType || clause.isTypeOnly,
    node,
  });
  const { name, namedBindings: bindings } = clause;
  if (!bindings || !ts.isNamedImports(bindings))
    return [entry(statement, `whole ${clause.getText()}`)];
  return [
    ...(name ? [entry(name, `whole ${name.text}`)] : []),
    ...bindings.elements.map((element) => entry(element, element.getText(), element.isTypeOnly)),
  ];
}
