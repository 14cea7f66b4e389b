import { ok } from 'node:assert';
import { inRounds, isolated } from '../support/isolate.js';
import { printTable, times } from '../support/table.js';

const NEST = ['reflect-metadata', '@nestjs/common', '@nestjs/core'];
const PACKAGE = '../../dist/esm/index.js';

async function millisecondsToImport(specifiers) {
  const start = performance.now();
  for (const specifier of specifiers) await import(specifier);
  return performance.now() - start;
}

export async function time(what) {
  const nest = await millisecondsToImport(NEST);
  if (what === 'nest') return nest;
  const ours = await millisecondsToImport([PACKAGE]);
  ok((await import(PACKAGE)).TypedWorkflowModule);
  return ours;
}

export async function report({ quick }) {
  const { nest, ours } = await inRounds(quick ? 1 : 15, ['nest', 'ours'], (what) =>
    isolated(import.meta.url, 'time', what),
  );
  printTable('Importing the package after Nest, in a new process', [
    { 'Nest, ms': nest, 'ours, ms': ours, 'ours / Nest': times(ours / nest) },
  ]);
}
