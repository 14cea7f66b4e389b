import { describe, expect, it } from '@jest/globals';
import { PAGES, read, split } from './pages.js';
import { codes, exportNames, optionNames } from './surface.js';

const inlineCodeOf = (page: string) => split(read(page)).prose.match(/`[^`\n]+`/g) ?? [];
const missingFrom = (texts: string[], names: string[]) => {
  const words = new Set(texts.flatMap((text) => text.match(/[\w$]+/g) ?? []));
  return names.filter((name) => !words.has(name));
};

describe('the docs', () => {
  it('have a row in the reference for every error and problem code, and for no other', () => {
    const rows = read('docs/reference.md').match(/(?<=^\| `)[A-Z][A-Z_]+(?=`)/gm);
    expect([...new Set(rows)].sort()).toEqual(codes);
  });

  it('name every option', () => {
    expect(optionNames).toEqual(expect.arrayContaining(['hasNone', 'keep', 'retryIf', 'signal']));
    expect(missingFrom(PAGES.flatMap(inlineCodeOf), optionNames)).toEqual([]);
  });

  it('name every exported class and function', () => {
    expect(exportNames).toEqual(expect.arrayContaining(['TwEntrypoint', 'withValues']));
    expect(missingFrom(PAGES.flatMap(inlineCodeOf), exportNames)).toEqual([]);
  });
});
