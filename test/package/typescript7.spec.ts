import { beforeAll, describe, it } from '@jest/globals';
import { OutsideApp } from './outside-app.js';

describe('a Nest 12 app on TypeScript 7', () => {
  const app = new OutsideApp('typescript7').withChecks('esm');
  beforeAll(() => app.install());

  it('runs a workflow in one class', async () => {
    await app.npx('tsc');
    await app.expectChecksToPass('dist/main-one-class.js');
  });

  it('accepts and refuses the same programs as TypeScript 6', () => app.expectMarkedTypeErrors());
});
