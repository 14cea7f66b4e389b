import { accessSync, constants, existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** Programs that some suites need, by the suffix of those suites' files. */
export const PROGRAMS = {
  redis: ['redis-server'],
  postgres: ['postgres'],
  browser: ['chromium', 'chromium-browser', 'google-chrome'],
};

/** The full path of the first of these programs that is installed, or undefined. */
export function findProgram(names) {
  const folders = [...debianPostgresFolders(), ...(process.env.PATH ?? '').split(delimiter)];
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find(isExecutable);
}

/** Debian keeps the server off PATH, in a folder for each version. */
function debianPostgresFolders() {
  const root = '/usr/lib/postgresql';
  return existsSync(root) ? readdirSync(root).map((version) => join(root, version, 'bin')) : [];
}

function isExecutable(path) {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
