import { beforeAll, describe, expect, it } from '@jest/globals';
import { OutsideApp } from './outside-app.js';

describe('a Nest 11 app in CommonJS, with BullMQ 5', () => {
  const app = new OutsideApp('nest11').withChecks('commonjs');
  beforeAll(() => app.install());

  it("works when compiled by tsc 5, with Nest's default settings", async () => {
    await app.npx('tsc');
    await app.expectChecksToPass('dist/main.js');
    await app.expectQueueToWork('dist/main-queue.js');
  });

  it('works with the settings of an app that began on Nest 10', async () => {
    await app.npx('tsc', '-p', 'tsconfig.old.json');
    expect(app.read('old/checks/private-state.js')).toContain('__classPrivateFieldSet');
    await app.expectChecksToPass('old/main.js');
  });

  it('works on the CommonJS build, where require() cannot load ESM', async () => {
    await app.npx('tsc');
    const flag = '--no-experimental-require-module';
    const resolve = "JSON.stringify(require.resolve('nestjs-typed-workflow'))";
    expect(await app.node(flag, '-p', resolve)).toMatch(/dist.cjs/);
    await app.expectChecksToPass(flag, 'dist/main.js');
    await app.expectQueueToWork(flag, 'dist/main-queue.js');
  });

  it('accepts and refuses the same sources as TypeScript 6', async () => {
    const files = ['shop.ts', 'right-sources.ts', 'wrong-sources.ts'].map((name) => {
      app.add(`test/types/programs/${name}`, `types/${name}`);
      return `types/${name}`;
    });
    const marked = files.flatMap((file) =>
      app
        .read(file)
        .split('\n')
        .flatMap((line, index) => (/^\s*\/\/ refused:/.test(line) ? `${file}(${index + 2}` : [])),
    );
    const flags = ['--noEmit', '--strict', '--skipLibCheck', '--experimentalDecorators'];
    const output = await app
      .npx('tsc', ...flags, '--module', 'nodenext', ...files)
      .catch((error) => error.stdout as string);
    expect(marked).not.toEqual([]);
    expect([...new Set(output.match(/^\S+\(\d+(?=,\d+\): error)/gm))]).toEqual(marked);
  });

  it('finds no fault in the shipped declarations', () => app.expectSoundDeclarations());

  it("works under Nest's default jest", async () => {
    const results = JSON.parse(await app.npx('jest', '--json'));
    expect(results).toMatchObject({ success: true, numFailedTests: 0 });
  });
});
