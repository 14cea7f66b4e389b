// The releases, built from git history, for tests in which old and new code share stored data.
// Name such a suite *.released.*, so that it is left out of a copy without that history.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

/** Their commits, oldest first. */
export const RELEASES = ['e2cb17b', 'a099061'];

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
// Inside node_modules, so that it finds the same Nest, BullMQ and Keyv as today's code.
const folderOf = (commit) => join(ROOT, 'node_modules', '.cache', `release-${commit}`);

export function hasRelease(commit) {
  return spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT }).status === 0;
}

/** What a child process can import. `subpath` is such as 'bullmq'. */
export function releasedUrl(subpath = '', commit = RELEASES[0]) {
  if (!existsSync(folderOf(commit))) build(commit);
  return pathToFileURL(join(folderOf(commit), 'lib', subpath, 'index.js')).href;
}

/** A release's exports. Its classes and decorators do not mix with today's. */
export function importReleased(subpath = '', commit = RELEASES[0]) {
  return import(releasedUrl(subpath, commit));
}

function build(commit) {
  const built = folderOf(commit);
  const ts = createRequire(import.meta.url)('typescript');
  const compilerOptions = {
    target: 'es2023',
    module: 'esnext',
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    useDefineForClassFields: false,
  };
  mkdirSync(dirname(built), { recursive: true });
  const draft = mkdtempSync(`${built}-`);
  const input = execFileSync('git', ['archive', commit, 'lib'], { cwd: ROOT, maxBuffer: 2 ** 26 });
  execFileSync('tar', ['-x', '-C', draft], { input });
  writeFileSync(join(draft, 'package.json'), '{ "type": "module" }');
  for (const name of readdirSync(draft, { recursive: true })) {
    if (!name.endsWith('.ts')) continue;
    const file = join(draft, name);
    const { outputText } = ts.transpileModule(readFileSync(file, 'utf8'), { compilerOptions });
    writeFileSync(file.replace(/ts$/, 'js'), outputText);
    rmSync(file);
  }
  try {
    renameSync(draft, built);
  } catch (error) {
    rmSync(draft, { recursive: true });
    // Another of jest's workers may have been quicker.
    if (!existsSync(built)) throw error;
  }
}
