// For one page: npm run jest -- test/docs/pages -t docs/cache.md
import { describe, expect, it } from '@jest/globals';
import { typeErrors } from './compiler.js';
import { brokenLinks } from './links.js';
import { PAGES, read, split } from './pages.js';

// Their examples are the files of one app, which guide.spec.ts compiles and runs.
const PAGES_OF_THE_GUIDE = ['docs/guide.md', 'docs/testing.md'];

for (const page of PAGES) {
  describe(page, () => {
    if (!PAGES_OF_THE_GUIDE.includes(page)) {
      it('has examples that compile', () => {
        expect(typeErrors(page, split(read(page)).code)).toEqual([]);
      });
    }

    it('has links that resolve in the package', () => {
      expect(brokenLinks(page, read(page))).toEqual([]);
    });
  });
}

describe('the checks of a page', () => {
  const errorsIn = (...lines: string[]) => typeErrors('docs/x.md', split(lines.join('\n')).code);

  it('join blocks and hidden code, and point at the line of a fault', () => {
    const errors = errorsIn(
      '<!-- ts',
      'declare class Product { id: number }',
      '-->',
      '```ts',
      "import { type Option, optional } from 'nestjs-typed-workflow';",
      '```',
      '```sh',
      'npm test',
      '```',
      '```ts',
      "import { optional, Option, TwEntrypoint } from 'nestjs-typed-workflow';",
      'class Steps {',
      '  @TwEntrypoint({ returns: optional(Product) })',
      '  right() { return Option.some(new Product()); }',
      '  @TwEntrypoint({ returns: Product })',
      "  wrong() { return 'product'; }",
      '}',
      '```',
    );
    expect(errors).toEqual([expect.stringMatching(/^docs\/x.md:15: .*must match returns/s)]);
  });

  it('refuse one name for two things', () => {
    const errors = errorsIn(
      '```ts',
      "import { join } from 'node:path';",
      "import { Module as join } from '@nestjs/common';",
      '```',
    );
    expect(errors).toContain("docs/x.md:3: Duplicate identifier 'join'.");
  });

  it('find links to no file, to no heading and out of the package', () => {
    const page = [
      '## `run()`, and more',
      '[a](#run-and-more) [b](../package.json) [c](https://example.com) `[d](code)`',
      '[e](#run) ![f](none.png) <img src="../none.svg">',
      '[g](../lib/index.ts) [h](../sample-app) [i](../README.md#limits)',
    ];
    expect(brokenLinks('docs/x.md', page.join('\n'))).toEqual([
      'docs/x.md:3: #run',
      'docs/x.md:3: none.png',
      'docs/x.md:3: ../none.svg',
      'docs/x.md:4: ../lib/index.ts',
      'docs/x.md:4: ../sample-app',
    ]);
  });
});
