import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { resolve } from 'node:path';

/** Imports TypeScript from a file two folders below the project's root, so its imports resolve. */
export async function importSource(source: string) {
  await mkdir('dist', { recursive: true });
  const folder = await mkdtemp('dist/example-');
  const file = resolve(folder, 'example.ts');
  await writeFile(file, source);
  return import(file).finally(() => rm(folder, { recursive: true }));
}
