// Usage: npm run bench -- [--quick] [suite…]. With --quick it only shows that everything works.
import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';

const SUITES = [
  'shapes',
  'hits',
  'redis',
  'extras',
  'guards',
  'route',
  'latency',
  'scale',
  'heap',
  'queue',
  'import',
];

const { values, positionals } = parseArgs({
  options: { quick: { type: 'boolean', default: false } },
  allowPositionals: true,
});
const unknown = positionals.find((name) => !SUITES.includes(name));
if (unknown) throw new Error(`There is no suite "${unknown}". They are: ${SUITES.join(', ')}.`);

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}`);
if (values.quick) console.log('A quick run: results are checked, but the figures mean nothing.');
for (const name of positionals.length > 0 ? positionals : SUITES) {
  const { report } = await import(`./suites/${name}.js`);
  await report(values);
}
