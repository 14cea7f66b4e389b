import { explicitChecks } from './checks/explicit.js';
import { sourceChecks } from './checks/sources.js';
import { printOutcomes } from './harness.js';

void printOutcomes({ ...explicitChecks, ...sourceChecks });
