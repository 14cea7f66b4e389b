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

  it('names the target when it is too old to keep the pattern of Results', async () => {
    await app.npx(
      'tsc',
      '-p',
      'tsconfig.old.json',
      '--target',
      'ES2016',
      '--lib',
      'ESNext,DOM',
      '--outDir',
      'es2016',
    );
    const { passed, failed } = await app.node('es2016/main-one-class.js');
    expect(passed).toEqual([]);
    expect(`${Object.values(failed)}`).toContain('Set "target" to "ES2017" or later.');
  });

  it('works on the CommonJS build, where require() cannot load ESM', async () => {
    await app.npx('tsc');
    const flag = '--no-experimental-require-module';
    const resolve = "JSON.stringify(require.resolve('nestjs-typed-workflow'))";
    expect(await app.node(flag, '-p', resolve)).toMatch(/dist.cjs/);
    await app.expectChecksToPass(flag, 'dist/main.js');
    await app.expectQueueToWork(flag, 'dist/main-queue.js');
  });

  it('accepts and refuses the same programs as TypeScript 6', () => app.expectMarkedTypeErrors());

  it('finds no fault in the shipped declarations', () => app.expectSoundDeclarations());

  it("works under Nest's default jest, with coverage on", async () => {
    const coverage = ['--coverage', '--coverageReporters=json-summary'];
    const results = JSON.parse(await app.npx('jest', '--json', ...coverage));
    expect(app.read('src/coverage/coverage-summary.json')).toContain('one-class.ts');
    expect(results).toMatchObject({ success: true, numFailedTests: 0 });
  });
});
