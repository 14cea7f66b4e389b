import { explicitChecks } from './checks/explicit.js';
import { explicitOneClassChecks } from './checks/one-class.js';
import { sourceChecks } from './checks/sources.js';
import { printOutcomes } from './harness.js';

void printOutcomes({ ...explicitChecks, ...explicitOneClassChecks, ...sourceChecks });
