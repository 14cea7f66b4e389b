import { beforeAll, describe, expect, it } from '@jest/globals';
import { pathToFileURL } from 'node:url';
import { OutsideApp, REPOSITORY } from './outside-app.js';

describe('an app in plain JavaScript that installs from a git URL', () => {
  const app = new OutsideApp('plain');
  beforeAll(() => app.install(`git+${pathToFileURL(REPOSITORY)}`));

  it('runs a workflow without the optional peers', async () => {
    const installed = Object.keys(JSON.parse(app.read('package-lock.json')).packages);
    expect(installed.filter((path) => /bullmq|opentelemetry/.test(path))).toEqual([]);
    expect(await app.node('main.js')).toEqual({ greeting: 'Hello, Ada' });
  });

  it('gets one copy of each class from require and import', async () => {
    const { same, different } = await app.node('one-copy.js');
    expect(different).toEqual([]);
    expect(same).toEqual(expect.arrayContaining(['WorkflowRunner', 'WorkflowError', 'withValues']));
  });
});
