import { beforeAll, describe, expect, it } from '@jest/globals';
import { FINISHED_APP } from '../docs/guide.js';
import { OutsideApp } from './outside-app.js';

describe('a Nest 12 app in ESM', () => {
  const app = new OutsideApp('nest12').withChecks('esm');
  beforeAll(() => app.install());

  it("works when compiled by tsc, with Nest's default settings", async () => {
    await app.npx('tsc');
    await app.expectChecksToPass('dist/main.js');
    await app.expectQueueToWork('dist/main-queue.js');
  });

  it('finds no fault in the shipped declarations', () => app.expectSoundDeclarations());

  it.each(['v8', 'istanbul'])('works under vitest, with coverage from %s', async (provider) => {
    const coverage = [
      '--coverage',
      `--coverage.provider=${provider}`,
      '--coverage.reporter=json-summary',
    ];
    await app.npx(
      'vitest',
      'run',
      'src',
      '--globals',
      '--reporter=json',
      '--outputFile=results.json',
      ...coverage,
    );
    const results = JSON.parse(app.read('results.json'));
    expect(app.read('coverage/coverage-summary.json')).toContain('one-class.ts');
    expect(results).toMatchObject({ success: true, numFailedTests: 0 });
  });

  it("passes the manual's own tests under vitest", async () => {
    for (const [path, code] of Object.entries(FINISHED_APP)) {
      app.write(path.replace('src/', 'src/guide/'), code);
    }
    const report = await app.npx('vitest', 'run', 'src/guide', '--silent', '--reporter=json');
    const results = JSON.parse(report);

    expect(results).toMatchObject({ success: true, numFailedTests: 0 });
    expect(results.testResults).toHaveLength(2);
  });

  it('works with explicit types when compiled by esbuild, which records none', async () => {
    const flags = ['--bundle', '--packages=external', '--format=esm', '--target=es2021'];
    await app.npx('esbuild', 'src/main-explicit.ts', '--outfile=esbuild/main.js', ...flags);
    expect(app.read('esbuild/main.js')).not.toContain('design:paramtypes');
    await app.expectChecksToPass('esbuild/main.js');
  });

  it('loads the optional parts only through their subpaths', async () => {
    const OPTIONAL = /@dagrejs|@opentelemetry|bullmq|devtools|\/otel\//;
    const loadedBy = async (entry: string) =>
      ((await app.node('loaded-by.js', entry)) as string[]).filter((url) => OPTIONAL.test(url));

    expect(await loadedBy('nestjs-typed-workflow')).toEqual([]);
    expect(await loadedBy('nestjs-typed-workflow/testing')).toEqual([]);
    expect(`${await loadedBy('nestjs-typed-workflow/devtools')}`).toContain('@dagrejs');
  });
});
