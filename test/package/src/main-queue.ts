import { queueChecks } from './checks/queue.js';
import { printOutcomes } from './harness.js';

void printOutcomes(queueChecks(process.argv[2]));
