// Before Node 24, each AsyncLocalStorage that has been used slows every promise in the process. One
// of jest's workers runs many suites, so each suite disables those that it used when it ends.
import { AsyncLocalStorage } from 'node:async_hooks';
import { afterAll } from '@jest/globals';

const { prototype } = AsyncLocalStorage;
const { run } = prototype;
const used = new Set<AsyncLocalStorage<unknown>>();

prototype.run = function (this: AsyncLocalStorage<unknown>, ...args) {
  used.add(this);
  return Reflect.apply(run, this, args);
};

afterAll(() => {
  prototype.run = run;
  for (const storage of used) storage.disable();
});
