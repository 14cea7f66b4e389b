export { WorkflowOtelModule } from './otel.module.js';
export { traceWorkflow } from './trace-workflow.js';
