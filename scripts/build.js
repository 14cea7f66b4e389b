// Builds the library in both module formats: Nest 12's jest loads only ESM, and Nest 11's only
// CommonJS. tsc compiles the source, and Rolldown bundles the result, since Node loads a few large
// files much faster than many small ones.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { isAbsolute, join, relative, resolve, sep } from 'node:path';

const SUBPATHS = ['bullmq', 'devtools', 'otel', 'testing'];
const ENTRIES = ['index', ...SUBPATHS.map((subpath) => `${subpath}/index`)];
const FORMATS = ['esm', 'cjs'];
const COMPILED = 'dist/lib';
const STAMP = 'dist/inputs.sha256';

/** Changes whenever the build could give another result. */
function hashInputs() {
  const sources = readdirSync('lib', { recursive: true }).map((name) => join('lib', name));
  const files = [...sources.sort(), 'tsconfig.json', 'package-lock.json', 'scripts/build.js'];
  const hash = createHash('sha256');
  for (const file of files) {
    if (existsSync(file) && statSync(file).isFile()) hash.update(file).update(readFileSync(file));
  }
  return hash.digest('hex');
}

function isBuilt(inputs) {
  const outputs = [STAMP, ...FORMATS.map((format) => `dist/${format}/index.js`)];
  return outputs.every(existsSync) && readFileSync(STAMP, 'utf8') === inputs;
}

function compile() {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  const options = ['--project', 'lib/tsconfig.build.json', '--outDir', COMPILED];
  const { status } = spawnSync(process.execPath, [tsc, ...options], { stdio: 'inherit' });
  if (status !== 0) process.exit(1);
}

function isCore(file) {
  const [top] = relative(COMPILED, file).split(sep);
  return top !== 'index.js' && !SUBPATHS.includes(top);
}

async function bundle(format) {
  const { build } = await import('rolldown');
  await build({
    // Each part of a bundle is headed by the path of its source, from here.
    cwd: resolve('dist'),
    input: Object.fromEntries(ENTRIES.map((entry) => [entry, resolve(COMPILED, `${entry}.js`)])),
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    platform: 'node',
    output: {
      format,
      dir: resolve('dist', format),
      // All entry points import this one chunk, so an app has one copy of each class.
      codeSplitting: { groups: [{ name: 'core', test: isCore }] },
      chunkFileNames: '[name].js',
      entryFileNames: '[name].js',
      // Messages, Nest's logs and stack traces show the names of classes and functions.
      keepNames: true,
      minifyInternalExports: false,
      esModule: true,
      generatedCode: { symbols: false },
      strict: format === 'cjs',
    },
  });
  cpSync(COMPILED, `dist/${format}`, { recursive: true, filter: (file) => !file.endsWith('.js') });
}

// `npm ci` builds, and so do `npm start` and `npm test`, which often follow it.
const inputs = hashInputs();
if (!isBuilt(inputs)) {
  for (const path of [STAMP, COMPILED, ...FORMATS.map((format) => `dist/${format}`)]) {
    rmSync(path, { recursive: true, force: true });
  }
  compile();
  for (const format of FORMATS) await bundle(format);
  writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
  rmSync(COMPILED, { recursive: true });
  writeFileSync(STAMP, inputs);
}
