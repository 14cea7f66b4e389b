import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import { deferred, flush } from '../../support/async.js';

/**
 * A real cache-manager cache over a real, serialising Keyv. While `holds(operation)` is true,
 * calls wait in `held` until the test lets them land or fail.
 */
export function slowStore(data = new Map<string, string>()) {
  const store = {
    data,
    calls: [] as string[],
    held: [] as { operation: string; land(): Promise<void>; fail(): Promise<void> }[],
    holds: (_operation: string) => false,
    fails: (_operation: string) => false,
    cache: undefined as never,
  };
  async function gate(operation) {
    store.calls.push(operation);
    if (store.fails(operation)) throw new Error('The store is down.');
    if (!store.holds(operation)) return;
    const { promise, resolve, reject } = deferred();
    const end = (settle) => () => {
      store.held.splice(store.held.indexOf(call), 1);
      settle(new Error('The store is down.'));
      return flush();
    };
    const call = { operation, land: end(resolve), fail: end(reject) };
    store.held.push(call);
    await promise;
  }
  // A read sees the data as it was when asked, and a write changes it when it lands.
  const read = (operation, value) =>
    gate(operation).then(
      () => value,
      (error) => void keyv.emit('error', error),
    );
  const keyv = new Keyv({
    store: {
      get: (key) => read('get', data.get(key)),
      getMany: async (keys) =>
        (await read(
          'mget',
          keys.map((key) => data.get(key)),
        )) ?? [],
      set: (key, value) => gate('set').then(() => data.set(key, value)),
      setMany: (list) => gate('mset').then(() => list.forEach((e) => data.set(e.key, e.value))),
      delete: (key) => gate('del').then(() => data.delete(key)),
      clear: () => gate('clear').then(() => data.clear()),
    },
  });
  store.cache = createCache({ stores: [keyv] }) as never;
  return store;
}
