import { afterEach } from '@jest/globals';
import { createCache } from 'cache-manager';
import { closeWorkflows } from '../../support/harness.js';

/** Gives a function that makes a cache of Keyvs, which are disconnected after the test. */
export function useCaches() {
  const opened = [];
  afterEach(async () => {
    await closeWorkflows();
    for (const { store } of opened.splice(0)) await store.disconnect?.(true);
  });
  return (...stores) => (opened.push(...stores), createCache({ stores }));
}

/** Hooks that keep results out of sight in the store. */
export function withHexHooks(keyv) {
  keyv.hooks.addHandler('preSet', (item) => (item.value = Buffer.from(item.value).toString('hex')));
  keyv.hooks.addHandler('postGet', ({ value: data }) => {
    if (data) data.value = Buffer.from(data.value, 'hex').toString();
  });
  return keyv;
}
