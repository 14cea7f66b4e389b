import { createRequire } from 'node:module';
import { findProgram, PROGRAMS } from './test/support/programs.js';

const missing = Object.entries(PROGRAMS).filter(([, names]) => !findProgram(names));
for (const [suffix, [name]] of missing) {
  const notice = `${name} is not on PATH, so the *.${suffix}.spec.ts suites cannot run.`;
  if (process.env.CI === 'true') throw new Error(`${notice} CI must install it.`);
  console.warn(`${notice} They are left out. Install it to run them.`);
}

const fromNest = createRequire(createRequire(import.meta.url).resolve('@nestjs/core'));

export default {
  roots: ['<rootDir>/test'],
  testRegex: '\\.spec\\.ts$',
  testPathIgnorePatterns: [
    '<rootDir>/test/package/',
    ...missing.map(([suffix]) => `\\.${suffix}\\.spec\\.ts$`),
  ],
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
  // Node never frees a suite's ES modules, so a worker that has grown is replaced.
  workerIdleMemoryLimit: '1GB',
  testTimeout: 60_000,
};
