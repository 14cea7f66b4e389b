import { execFileSync } from 'node:child_process';
import { describe, expect, it } from '@jest/globals';

/** What a script prints that has the built package as `tw` and its queues as `queues`. */
function printedBy(format: string, script: string) {
  const load = (path: string) => `require('./dist/${format}/${path}.js')`;
  const source = `const tw = ${load('index')}, queues = ${load('bullmq/index')}; ${script}`;
  return execFileSync(process.execPath, ['--no-warnings', '-e', source], { encoding: 'utf8' });
}

describe.each(['esm', 'cjs'])('the %s bundle', (format) => {
  it('keeps the name of each exported class and function', () => {
    const script = `
      const exported = Object.entries({ ...tw, ...queues });
      const functions = exported.filter(([, value]) => typeof value === 'function');
      console.log(JSON.stringify(functions.map(([name, value]) => [name, value.name])));`;
    const names = JSON.parse(printedBy(format, script));

    expect(names).toContainEqual(['WorkflowQueue', 'WorkflowQueue']);
    expect(names.filter(([exported, own]) => exported !== own)).toEqual([]);
  });

  it('gives stack traces with names and line numbers', () => {
    const script = `
      try { tw.TwEntrypoint()(class {}, 'nothing', {}); }
      catch (error) { console.log(error.stack); }`;

    expect(printedBy(format, script)).toMatch(/at \w[\w .]+ \(.*core\.js:\d{2,}:\d{1,2}\)/);
  });
});
