// Prints the heap's size after each tenth of a million distinct keys.
import { TwContainerBuilder, TwEntrypoint } from 'nestjs-typed-workflow';

const failure = new Error('down');
const loaded = new Set();
console.error = () => {};

class Steps {
  // A third of the keys fail at once, and another third fail when they are refreshed.
  static load(key) {
    if (key % 3 === 0 || loaded.has(key)) throw failure;
    loaded.add(key);
    return `value ${key}`;
  }
}
TwEntrypoint({ params: [Number], returns: String })(Steps, 'load');
const runner = new TwContainerBuilder()
  .addComponents(Steps)
  .withCache({ ttl: 3_600_000, refreshAfter: 0 })
  .build({ input: Number, output: String });

async function ask(key) {
  await runner.run(key);
  if (key % 3 === 1) await runner.run(key);
}

const sizes = [];
for (let first = 0; first < 1_000_000; first += 100) {
  await Promise.allSettled(Array.from({ length: 100 }, (_, offset) => ask(first + offset)));
  await new Promise(setImmediate);
  loaded.clear();
  if ((first + 100) % 100_000 > 0) continue;
  globalThis.gc();
  sizes.push(process.memoryUsage().heapUsed);
}
console.log(JSON.stringify(sizes));
