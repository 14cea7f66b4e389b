import { cpSync, existsSync, mkdtempSync, renameSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { run } from './shell.js';

/** Makes a git repository of the working tree, and packs that, so no stale build can get in. */
export default async function pack() {
  const folder = (process.env.PACKAGE_TEST_FOLDER = mkdtempSync(join(tmpdir(), 'package-test-')));
  const repository = join(folder, 'repository');

  const files = await run(
    '.',
    'git',
    'ls-files',
    '-z',
    '--cached',
    '--others',
    '--exclude-standard',
  );
  for (const file of files.split('\0').filter(existsSync)) cpSync(file, join(repository, file));
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.com'];
  await run(repository, 'git', 'init');
  await run(repository, 'git', 'add', '.');
  await run(repository, 'git', ...author, 'commit', '--no-gpg-sign', '-m', 'The working tree');

  symlinkSync(join(process.cwd(), 'node_modules'), join(repository, 'node_modules'), 'junction');
  const tarball = await run(repository, 'npm', 'pack', '--silent');
  renameSync(join(repository, tarball.trim()), join(folder, 'package.tgz'));
}
