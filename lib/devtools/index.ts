export { WorkflowDevtoolsModule } from './devtools.module.js';
