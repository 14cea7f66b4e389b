import { execFile } from 'node:child_process';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';

// A user's shell has none of what `npm run` and jest have put in ours.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package_|lifecycle_|config_local_prefix)|JEST_|NODE_ENV$)/.test(name),
  ),
);
env.PATH = process.env.PATH.split(delimiter)
  .filter((folder) => !folder.endsWith(join('node_modules', '.bin')))
  .join(delimiter);

/** Runs a program and gives its output. If it fails, the error has all that it printed. */
export async function run(cwd, program, ...args) {
  try {
    const options = { cwd, env: { ...env, NO_COLOR: '1' }, timeout: 540_000 };
    return (await promisify(execFile)(program, args, options)).stdout;
  } catch (error) {
    error.message += error.stdout;
    throw error;
  }
}
