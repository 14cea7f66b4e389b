import { allChecks } from './all-checks.js';

for (const [name, check] of Object.entries(allChecks)) it(name, check, 60_000);
