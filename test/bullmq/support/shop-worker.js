import { Checkout, Shop } from './shop-workflow.js';
import { startWorker } from './worker-app.js';

await startWorker(Checkout, Shop, JSON.parse(process.argv[2]));
