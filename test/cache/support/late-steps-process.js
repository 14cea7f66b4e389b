// Prints whether the library's AsyncLocalStorage is switched on at several moments.
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate } from 'node:timers/promises';
import { TwContainerBuilder, TwEntrypoint } from 'nestjs-typed-workflow';

const enabled = new Set();
const { run, disable } = AsyncLocalStorage.prototype;
Object.assign(AsyncLocalStorage.prototype, {
  run(...args) {
    enabled.add(this);
    return run.apply(this, args);
  },
  disable() {
    enabled.delete(this);
    disable.call(this);
  },
});

let endStep;
class Steps {
  static async load(id) {
    if (id === 0) throw new Error('Not found.');
    return new Promise((resolve) => (endStep = resolve));
  }
}
TwEntrypoint({ params: [Number], returns: String })(Steps, 'load');
const runner = new TwContainerBuilder()
  .addComponents(Steps)
  .withCache({ ttl: 1_000 })
  .build({ input: Number, output: String });
const isOn = () => setImmediate().then(() => enabled.size > 0);

await runner.run(0).catch(() => {});
const afterFailure = await isOn();

const controller = new AbortController();
runner.run(1, { signal: controller.signal }).catch(() => {});
await setImmediate();
controller.abort();
const whileAbortedStepRuns = await isOn();
endStep('late');
console.log(JSON.stringify({ afterFailure, whileAbortedStepRuns, afterItsEnd: await isOn() }));
