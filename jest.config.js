import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { findProgram, PROGRAMS } from './test/support/programs.js';
import { hasRelease, RELEASES } from './test/support/released.js';

// What some suites need and this machine lacks, by the mark in those suites' file names.
const missing = Object.entries(PROGRAMS)
  .filter(([, names]) => !findProgram(names))
  .map(([mark, [name]]) => [mark, `${name} is not on PATH`]);
const lost = RELEASES.find((commit) => !hasRelease(commit));
if (lost) missing.push(['released', `Commit ${lost} is not in the git history`]);
for (const [mark, lack] of missing) {
  const notice = `${lack}, so the *.${mark}.* suites cannot run.`;
  if (process.env.CI === 'true') throw new Error(`${notice} CI must provide it.`);
  console.warn(`${notice} They are left out.`);
}

const fromNest = createRequire(createRequire(import.meta.url).resolve('@nestjs/core'));

const everySuite = {
  roots: ['<rootDir>/test'],
  testPathIgnorePatterns: [
    '<rootDir>/test/package/',
    ...missing.map(([mark]) => `\\.${mark}\\.(\\w+\\.)*spec\\.ts$`),
  ],
  setupFilesAfterEnv: ['<rootDir>/test/support/disable-storages.ts'],
  extensionsToTreatAsEsm: ['.ts'],
  // Tests are only transpiled. The type tests run the compiler themselves.
  transform: { '\\.ts$': ['ts-jest', { useESM: true, tsconfig: 'test/tsconfig.json' }] },
  moduleNameMapper: {
    '^nestjs-typed-workflow$': '<rootDir>/lib/index.ts',
    '^nestjs-typed-workflow/(\\w+)$': '<rootDir>/lib/$1/index.ts',
    '^(\\.{1,2}/.*)\\.js$': ['$1.ts', '$1.js'],
    // Fastify's middie requires an ESM-only version, which jest cannot do. Take Nest's own.
    '^path-to-regexp$': fromNest.resolve('path-to-regexp'),
  },
};

export default {
  // `npm test` runs the first, and `npm run test:slow` the long outage, kill and model runs.
  projects: [
    { ...everySuite, displayName: 'quick', testRegex: '(?<!\\.slow(\\.\\w+)*)\\.spec\\.ts$' },
    { ...everySuite, displayName: 'slow', testRegex: '\\.slow(\\.\\w+)*\\.spec\\.ts$' },
  ],
  // One more than there are cores, since many suites spend their time waiting for a server.
  maxWorkers: Math.min(availableParallelism() + 1, 8),
  // Node never frees a suite's ES modules, so a worker that has grown is replaced.
  workerIdleMemoryLimit: '1GB',
  testTimeout: 60_000,
};
