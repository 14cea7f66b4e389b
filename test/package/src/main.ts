import { allChecks } from './all-checks.js';
import { printOutcomes } from './harness.js';

void printOutcomes(allChecks);
