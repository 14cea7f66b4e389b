import { expect } from '@jest/globals';
import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { RedisServer } from '../support/redis-server.js';
import { run } from './shell.js';

const HERE = fileURLToPath(new URL('.', import.meta.url));
const FOLDER = process.env.PACKAGE_TEST_FOLDER!;
export const TARBALL = join(FOLDER, 'package.tgz');
export const REPOSITORY = join(FOLDER, 'repository');
const TYPE_PROGRAMS = ['shop', 'right-sources', 'wrong-sources', 'one-class', 'one-class-strict'];

/** A copy of one of apps/, outside the project, with the dependencies of its own lock file. */
export class OutsideApp {
  readonly folder: string;

  constructor(name: string) {
    this.folder = join(FOLDER, name);
    cpSync(join(HERE, 'apps', name), this.folder, { recursive: true });
  }

  /** Adds the checks in src/, with imports as an app of this module format writes them. */
  withChecks(format: 'esm' | 'commonjs'): this {
    const source = join(this.folder, 'src');
    cpSync(join(HERE, 'src'), source, { recursive: true });
    if (format === 'esm') return this;
    for (const name of readdirSync(source, { recursive: true, encoding: 'utf8' })) {
      if (!name.endsWith('.ts')) continue;
      const file = join(source, name);
      writeFileSync(file, readFileSync(file, 'utf8').replace(/(from '\..*)\.js'/g, "$1'"));
    }
    return this;
  }

  async install(library = TARBALL): Promise<void> {
    await run(this.folder, 'npm', 'install', '--no-audit', '--no-fund', library);
  }

  npx(...args: string[]): Promise<string> {
    return run(this.folder, 'npx', '--no', '--', ...args);
  }

  /** What a script prints, as JSON. */
  async node(...args: string[]) {
    return JSON.parse(await run(this.folder, process.execPath, ...args));
  }

  add(source: string, file: string): void {
    cpSync(source, join(this.folder, file));
  }

  write(file: string, text: string): void {
    mkdirSync(dirname(join(this.folder, file)), { recursive: true });
    writeFileSync(join(this.folder, file), text);
  }

  read(file: string): string {
    return readFileSync(join(this.folder, file), 'utf8');
  }

  /** Runs a build of src/main.ts. */
  async expectChecksToPass(...command: string[]): Promise<void> {
    const { passed, failed } = await this.node(...command);
    expect(failed).toEqual({});
    expect(passed).not.toEqual([]);
  }

  /** Runs a build of src/main-queue.ts, which must also leave no connection open, or it never exits. */
  async expectQueueToWork(...command: string[]): Promise<void> {
    const redis = await RedisServer.start();
    await this.expectChecksToPass(...command, redis.url).finally(() => redis.kill());
  }

  /** Compiles programs of the type tests. Exactly the lines that they mark must be errors. */
  async expectMarkedTypeErrors(): Promise<void> {
    const files = TYPE_PROGRAMS.map((name) => {
      this.add(`test/types/programs/${name}.ts`, `types/${name}.ts`);
      return `types/${name}.ts`;
    });
    const marked = files.flatMap((file) =>
      this.read(file)
        .split('\n')
        .flatMap((line, index) => (/^\s*\/\/ refused:/.test(line) ? `${file}(${index + 2}` : [])),
    );
    const compilerOptions = {
      strict: true,
      skipLibCheck: true,
      experimentalDecorators: true,
      module: 'nodenext',
      types: ['node'],
      declaration: true,
      noEmit: true,
    };
    writeFileSync(
      join(this.folder, 'tsconfig.types.json'),
      JSON.stringify({ compilerOptions, files }),
    );

    const output = await this.npx('tsc', '-p', 'tsconfig.types.json').catch(
      (error) => error.stdout as string,
    );
    expect(marked).not.toEqual([]);
    expect(new Set(output.match(/^\S+\(\d+(?=,\d+\): error)/gm))).toEqual(new Set(marked));
  }

  /** `skipLibCheck` hides faults in the shipped declarations. Other packages' are not ours. */
  async expectSoundDeclarations(): Promise<void> {
    const output = await this.npx(
      'tsc',
      '--noEmit',
      '--skipLibCheck',
      'false',
      '--listFiles',
    ).catch((error) => error.stdout as string);
    expect(output).toMatch(/nestjs-typed-workflow\/dist\/\w+\/index\.d\.ts$/m);
    expect(output.match(/^(src|node_modules\/nestjs-typed-workflow)\/.*error TS.*/gm)).toBeNull();
  }
}
