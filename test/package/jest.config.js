export default {
  testRegex: '\\.spec\\.ts$',
  // What is in these folders runs in the outside apps.
  modulePathIgnorePatterns: ['<rootDir>/apps/', '<rootDir>/src/'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['ts-jest', { useESM: true, tsconfig: 'test/tsconfig.json' }] },
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': ['$1.ts', '$1.js'] },
  globalSetup: '<rootDir>/pack.js',
  globalTeardown: '<rootDir>/clean-up.js',
  testTimeout: 600_000,
};
