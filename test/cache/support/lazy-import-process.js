// Imports the library inside a request, as a lazy module does, and prints what a load then sees.
import 'reflect-metadata';
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';

// Stands in for a Node that keeps contexts where the library does not look.
if (process.argv[2] === 'hidden') {
  const symbolsOf = Object.getOwnPropertySymbols;
  Object.getOwnPropertySymbols = (of) => (of instanceof AsyncResource ? [] : symbolsOf(of));
}

const tenant = new AsyncLocalStorage();
const tw = await tenant.run('first tenant', () => import('nestjs-typed-workflow'));

class Steps {
  static async load() {
    await null;
    return tenant.getStore() ?? 'nobody';
  }
}
tw.TwEntrypoint({ params: [Number], returns: String })(Steps, 'load');
const runner = new tw.TwContainerBuilder()
  .addComponents(Steps)
  .withCache({ ttl: 1_000 })
  .build({ input: Number, output: String });

const seen = await tenant.run('second tenant', async () => [
  await runner.run(1),
  tenant.getStore(),
]);
console.log(JSON.stringify(seen));
