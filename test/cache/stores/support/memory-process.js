// Prints what the built-in store holds on to. It needs --expose-gc.
import { setTimeout } from 'node:timers/promises';
import { token, TwContainerBuilder, TwEntrypoint, WorkflowCache } from 'nestjs-typed-workflow';

const Result = token('Result');
let runs = 0;
class Steps {
  static load(id) {
    runs++;
    return { id };
  }
}
TwEntrypoint({ params: [Number], returns: Result })(Steps, 'load');
const runnerWith = (options) =>
  new TwContainerBuilder()
    .addComponents(Steps)
    .withCache({ ttl: 3_600_000, ...options })
    .build({ input: Number, output: Result });

const MEASURES = {
  async expiry() {
    const runner = runnerWith({ ttlOf: (id) => (id < 100 ? 3_600_000 : 20) });
    const results = [];
    for (let id = 0; id < 200; id++) results.push(new WeakRef(await runner.run(id)));
    const held = (from) => results.slice(from, from + 100).filter((one) => one.deref()).length;
    for (let round = 0; round < 50 && held(100) > 0; round++) {
      await setTimeout(200);
      globalThis.gc();
    }
    const counts = { expired: held(100), live: held(0) };
    await runner.run(0);
    return counts;
  },

  async tags() {
    const runner = runnerWith({ tags: (id) => [`tag ${id}`] });
    const cache = new WorkflowCache([runner]);
    await runner.run(0);
    const sizes = [];
    for (let first = 0; first < 1_000_000; first += 1_000) {
      await cache.invalidateTags(...Array.from({ length: 1_000 }, (_, i) => `tag ${first + i}`));
      if ((first + 1_000) % 100_000 > 0) continue;
      globalThis.gc();
      sizes.push(process.memoryUsage().heapUsed);
    }
    for (let call = 0; call < 2; call++) await runner.run(0);
    return { sizes, runs };
  },
};
console.log(JSON.stringify(await MEASURES[process.argv[2]]()));
