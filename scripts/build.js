// Builds the library twice: Nest 12's jest loads only ESM, and Nest 11's only CommonJS.
import { execFile } from 'node:child_process';
import { rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

async function build(format) {
  await rm(`dist/${format}`, { recursive: true, force: true });
  await promisify(execFile)(process.execPath, [tsc, '-p', `lib/tsconfig.${format}.json`]);
}

try {
  await Promise.all([build('esm'), build('cjs')]);
  await writeFile('dist/cjs/package.json', '{ "type": "commonjs" }\n');
} catch (error) {
  console.error(error.stdout || error);
  process.exitCode = 1;
}
