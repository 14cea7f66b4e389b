// Prints by how many bytes 40,000 invalidated tags grow the heap, with this many cached workflows.
import { TwContainerBuilder, TwEntrypoint, WorkflowCache } from 'nestjs-typed-workflow';

class Steps {
  static load = String;
}
TwEntrypoint({ params: [Number], returns: String })(Steps, 'load');
const runners = Array.from({ length: Number(process.argv[2]) }, () =>
  new TwContainerBuilder()
    .addComponents(Steps)
    .withCache({ ttl: 60_000, tags: (id) => [`order ${id}`] })
    .build({ input: Number, output: String }),
);
await Promise.all(runners.map((runner) => runner.run(0)));

const heapSize = () => (globalThis.gc(), process.memoryUsage().heapUsed);
const before = heapSize();
for (let first = 0; first < 40_000; first += 1_000) {
  const tags = Array.from({ length: 1_000 }, (_, offset) => `order ${first + offset}`);
  await new WorkflowCache(runners).invalidateTags(...tags);
}
console.log(heapSize() - before);
// Keeps the caches alive until they have been measured.
await Promise.all(runners.map((runner) => runner.run(0)));
