// Follows docs/guide.md as a reader does. Each block of code names its file on its first line:
//   ts    "// src/a.ts"                       is the whole file
//   ts    "// Add to the class in src/a.ts"   is more members for the file's last class
//   diff  "# src/a.ts"                        is changes, with a blank line between two of them
// A console block holds requests with their answers, and a log block what the app then logged.
import { read, split } from './pages.js';

/** Source code by path. */
export type Files = Record<string, string>;

/** The reader's app at a point where the guide asks it something. */
export interface Stage {
  heading: string;
  files: Files;
  requests: { path: string; form: string; answer: string }[];
  log?: string[];
}

const HEADING_OR_BLOCK = /^#+ ([^\n]+)$|^```(\w+)\n(.*?)\n```$/gms;

export function follow(markdown: string): Stage[] {
  const stages: Stage[] = [];
  let files: Files = {};
  let heading = '';
  for (const [, title, language, text] of markdown.matchAll(HEADING_OR_BLOCK)) {
    if (title) heading = title;
    else if (language === 'console') stages.push({ heading, files, requests: requestsIn(text) });
    else if (language === 'log') stages.at(-1)!.log = text.split('\n');
    else files = edited(files, text);
  }
  if (files !== stages.at(-1)?.files) throw new Error('The last change is never tried.');
  return stages;
}

export const STAGES = follow(read('docs/guide.md'));

/** The guide's last app, with the examples of docs/testing.md as one more test file. */
export const FINISHED_APP: Files = {
  ...STAGES.at(-1)!.files,
  'src/testing.spec.ts': split(read('docs/testing.md')).code,
};

function requestsIn(text: string) {
  return text.split(/\n(?=\$ )/).map((exchange) => {
    const match = /^\$ curl localhost:3000(\S+) -d '([^']*)'\n(.+)$/.exec(exchange);
    if (!match) throw new Error(`This is not a request with its answer:\n${exchange}`);
    return { path: match[1], form: match[2], answer: match[3] };
  });
}

function edited(files: Files, block: string): Files {
  const [, kind, path, text] =
    /^(\/\/ Add to the class in|\/\/|#) (src\/\S+)\n(.*)$/s.exec(block) ?? [];
  if (!path) throw new Error(`This block names no file:\n${block}`);
  if (kind === '//') return { ...files, [path]: `${text}\n` };
  if (kind === '#') return { ...files, [path]: text.split('\n\n').reduce(patched, files[path]) };
  const members = text.replace(/^(?=.)/gm, '  ');
  return { ...files, [path]: files[path].replace(/}\n$/, () => `\n${members}\n}\n`) };
}

/** A change that only adds lines, such as imports, goes to the top of the file. */
function patched(source: string, change: string): string {
  const without = (mark: string) =>
    change
      .split('\n')
      .flatMap((line) => (line.startsWith(mark) ? [] : `${line.slice(1)}\n`))
      .join('');
  const [before, after] = [without('+'), without('-')];
  if (!before) return after + source;
  const parts = source.split(before);
  if (parts.length !== 2) throw new Error(`This fits ${parts.length - 1} places:\n${change}`);
  return parts.join(after);
}
