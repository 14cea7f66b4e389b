import { paymentsWorkflow } from './payments-workflow.js';
import { startWorker } from './worker-app.js';

const { graph, ...options } = JSON.parse(process.argv[2]);
const { Flow, Steps } = paymentsWorkflow(graph);
await startWorker(Flow, Steps, options);
