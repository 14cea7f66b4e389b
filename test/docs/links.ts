import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { read, ROOT, split } from './pages.js';

const LINK = /\]\(([^)\s]+)|^\[[^\]]+\]:\s+(\S+)|\b(?:href|src|srcset)="([^"\s]+)/g;

/** What npm always packs, and the manual. Links must also work from node_modules. */
const SHIPPED = /^(README\.md|LICENSE|package\.json|docs\/[^/]+\.md|docs\/images\/devtools\.png)$/;

/** A page's relative links that lead to no shipped file or heading, each as `page:line: link`. */
export function brokenLinks(page: string, markdown: string): string[] {
  const lines = split(markdown).prose.split('\n');
  return lines.flatMap((line, index) =>
    [...line.replace(/`[^`]*`/g, '').matchAll(LINK)]
      .map((match) => match.slice(1).join(''))
      .filter((link) => !/^[a-z]+:/.test(link) && !resolves(link, page, markdown))
      .map((link) => `${page}:${index + 1}: ${link}`),
  );
}

function resolves(link: string, page: string, markdown: string): boolean {
  const [path = '', anchor] = link.split('#').map(decodeURIComponent);
  const target = join(dirname(page), path);
  if (path && !(SHIPPED.test(target) && existsSync(join(ROOT, target)))) return false;
  if (anchor === undefined || (path && !path.endsWith('.md'))) return true;
  return anchorsOf(path ? read(target) : markdown).includes(anchor);
}

// As GitHub makes them.
function anchorsOf(markdown: string): string[] {
  const slugs = [...split(markdown).prose.matchAll(/^#{1,6} +(.+?) *$/gm)].map(([, heading]) =>
    heading!
      .replace(/\]\([^)]*\)/g, '')
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const repeats = slugs.slice(0, index).filter((earlier) => earlier === slug).length;
    return repeats === 0 ? slug : `${slug}-${repeats}`;
  });
}
