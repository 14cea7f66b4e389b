// The order of lib/'s folders. docs/architecture.md says what each holds.
const core = [
  'support',
  'model',
  'codec',
  'decorators',
  'graph',
  'inspect',
  'events',
  'run',
  'cache',
  'container',
];
const layers = [...core, 'nest'];
const subpaths = ['bullmq', 'devtools', 'otel', 'testing'];

const inside = (folders) => `^lib/(${folders.join('|')})/`;
const forbid = (name, from, to) => ({ name, severity: 'error', from, to });

function onlyImports(folder, allowed) {
  const to = { path: '^lib/', pathNot: inside([folder, ...allowed]) };
  return forbid('against-the-order', { path: inside([folder]) }, to);
}

export default {
  forbidden: [
    forbid('import-cycle', {}, { circular: true }),
    ...layers.map((folder, index) => onlyImports(folder, layers.slice(0, index))),
    ...subpaths.map((folder) => onlyImports(folder, layers)),
    forbid(
      'cache-knows-no-graph',
      { path: inside(['cache']) },
      { path: inside(['decorators', 'graph']) },
    ),
    forbid('nest-in-the-core', { path: inside(core) }, { path: 'node_modules/@nestjs/' }),
    forbid(
      'folder-not-in-the-order',
      { path: '^lib/[^/]+/', pathNot: inside([...layers, ...subpaths]) },
      {},
    ),
  ],
  options: {
    // Imports of types count too.
    tsPreCompilationDeps: true,
    doNotFollow: { path: 'node_modules' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node'] },
  },
};
