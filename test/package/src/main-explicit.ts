import { explicitChecks } from './checks/explicit.js';
import { printOutcomes } from './harness.js';

void printOutcomes(explicitChecks);
