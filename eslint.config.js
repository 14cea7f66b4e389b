import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

// A folder of lib/ may import only from those before it. Subpath exports come last, side by side.
const core = ['model', 'decorators', 'graph', 'inspect', 'events', 'run', 'cache', 'container'];
const layers = [...core, 'nest'];
const subpaths = ['bullmq', 'devtools', 'otel', 'testing'];

function layerRules(folder) {
  const later = layers.includes(folder) ? layers.slice(layers.indexOf(folder) + 1) : [];
  const graph = folder === 'cache' ? ['decorators', 'graph'] : [];
  const barred = [...later, ...graph, ...subpaths.filter((other) => other !== folder)];
  const patterns = [
    { regex: `^(\\.\\./)+(${barred.join('|')})/`, message: 'See docs/architecture.md.' },
    core.includes(folder)
      ? { regex: '^@nestjs/', message: 'Only nest/ and the subpath folders import Nest.' }
      : { regex: '^@nestjs/[^/]+/', message: "Keep to Nest's public entry points." },
  ];
  return {
    files: [`lib/${folder}/**`],
    rules: { 'no-restricted-imports': ['error', { patterns }] },
  };
}

export default defineConfig(
  { ignores: ['**/dist', 'coverage'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    rules: {
      'no-undef': 'off',
      'no-eval': 'error',
      'no-new-func': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
    },
  },
  {
    files: ['lib/**/*.ts', 'sample-app/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      // A step's error and a signal's reason are passed on unchanged, whatever they are.
      '@typescript-eslint/only-throw-error': ['error', { allowThrowingUnknown: true }],
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  [...layers, ...subpaths].map(layerRules),
);
