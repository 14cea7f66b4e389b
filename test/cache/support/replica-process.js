// One replica of a cached workflow. Its parent decides what each run gives, and when.
import { createKeyv } from '@keyv/redis';
import { createCache } from 'cache-manager';
import { TwContainerBuilder, TwEntrypoint } from 'nestjs-typed-workflow';

const { url, ...options } = JSON.parse(process.argv[2]);
const finishers = [];
const realNow = Date.now;

class Steps {
  static load() {
    process.send({ type: 'run' });
    return new Promise((resolve) => finishers.push(resolve));
  }
}
TwEntrypoint({ params: [Number], returns: String })(Steps, 'load');

const runner = new TwContainerBuilder()
  .addComponents(Steps)
  .withCache({ ...options, store: createCache({ stores: [createKeyv(url)] }) })
  .build({ name: 'Replicated', input: Number, output: String });
runner.events$.subscribe(({ type }) => type.startsWith('cache:') && process.send({ type }));

const commands = {
  ask: (key, callers) => Promise.all(Array.from({ length: callers }, () => runner.run(key))),
  finish: (value) => finishers.shift()(value),
  invalidate: (key) => runner.invalidate(key),
  moveClock: (ms) => void (Date.now = () => realNow() + ms),
};
process.on('message', async ({ id, command, args }) => {
  process.send({ id, value: await commands[command](...args) });
});
process.on('disconnect', () => process.exit());
