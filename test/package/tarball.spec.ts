import { describe, expect, it } from '@jest/globals';
import { readdirSync } from 'node:fs';
import { TARBALL } from './outside-app.js';
import { run } from './shell.js';

describe('the tarball', () => {
  it('holds two bundles of lib/ with its declarations, the manual and the licence, and nothing else', async () => {
    const modules = readdirSync('lib', { recursive: true, encoding: 'utf8' })
      .filter((file) => file.endsWith('.ts'))
      .map((file) => file.slice(0, -'.ts'.length));
    const entries = ['', 'bullmq/', 'devtools/', 'otel/', 'testing/'].map((path) => `${path}index`);
    const build = (format: string) => [
      ...[...entries, 'core', 'rolldown-runtime'].map((name) => `dist/${format}/${name}.js`),
      ...modules.map((name) => `dist/${format}/${name}.d.ts`),
    ];
    const pages = readdirSync('docs').filter((file) => file.endsWith('.md'));
    const expected = [
      ...['LICENSE', 'README.md', 'package.json', 'dist/cjs/package.json'],
      ...pages.map((page) => `docs/${page}`),
      'docs/images/devtools.png',
      ...build('esm'),
      ...build('cjs'),
    ];

    const listing = await run('.', 'tar', '-tzf', TARBALL);
    expect(
      listing
        .replace(/^package\//gm, '')
        .trim()
        .split('\n')
        .sort(),
    ).toEqual(expected.sort());
  });

  it('is clean by publint', async () => {
    expect(await run('.', 'npx', '--no', '--', 'publint', '--strict', TARBALL)).toContain(
      'All good',
    );
  });

  it('has the right types in every resolution mode, by arethetypeswrong', async () => {
    expect(await run('.', 'npx', '--no', '--', 'attw', TARBALL)).toContain('No problems found');
  });
});
