export { checkWorkflows } from './check-workflows.js';
export { withValues } from './with-values.js';
