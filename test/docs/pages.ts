import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The README and the pages of docs/, as paths from the root. */
export const PAGES = [
  'README.md',
  ...(existsSync(join(ROOT, 'docs')) ? readdirSync(join(ROOT, 'docs')) : []).map(
    (name) => `docs/${name}`,
  ),
].filter((path) => path.endsWith('.md') && existsSync(join(ROOT, path)));

export const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');

/**
 * A page's prose, and its TypeScript: ts blocks and the `<!-- ts` comments that hold what a reader
 * need not see. Each is blank where the page has anything else, so line numbers are the page's.
 */
export function split(markdown: string): { prose: string; code: string } {
  let block: { end: string; isCode: boolean } | undefined;
  const lines = markdown.split(/\r?\n/).map((line) => {
    const text = line.trim();
    if (block) {
      if (text === block.end) block = undefined;
      return { code: block?.isCode ? line : '' };
    }
    const [, fence, language = ''] = /^(`{3,}|~{3,})\s*(\w*)[^`]*$/.exec(text) ?? [];
    if (fence) block = { end: fence, isCode: ['ts', 'typescript'].includes(language) };
    if (text === '<!-- ts') block = { end: '-->', isCode: true };
    return { prose: block ? '' : line };
  });
  if (block) throw new Error(`A block is never closed with ${block.end}.`);
  return {
    prose: lines.map(({ prose }) => prose).join('\n'),
    code: lines.map(({ code }) => code).join('\n'),
  };
}
