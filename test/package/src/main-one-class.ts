import { oneClassChecks } from './checks/one-class.js';
import { printOutcomes } from './harness.js';

void printOutcomes(oneClassChecks);
