import { beforeAll, describe, expect, it } from '@jest/globals';
import { OutsideApp } from './outside-app.js';

describe('a Nest 12 app in CommonJS', () => {
  const app = new OutsideApp('swc').withChecks('commonjs');
  beforeAll(() => app.install());

  it("works when compiled by the Nest CLI's SWC builder", async () => {
    await app.npx('nest', 'build');
    expect(app.read('dist/checks/private-state.js')).toContain('_class_private_field_init');
    await app.expectChecksToPass('dist/main.js');
    await app.expectQueueToWork('dist/main-queue.js');
  });

  it('reads Results after webpack has minified it', async () => {
    await app.npx('nest', 'build');
    expect(await app.node('minify.js')).toEqual([]);
    expect(app.read('minified/main.js')).toMatch(/summary\(\{user:\w+,nickname:\w+\},\w+\)/);
    await app.expectChecksToPass('minified/main.js');
  });

  it('finds no fault in the shipped declarations', () => app.expectSoundDeclarations());
});
