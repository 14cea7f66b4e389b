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

  it('finds no fault in the shipped declarations', () => app.expectSoundDeclarations());
});
