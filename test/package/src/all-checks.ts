import { cacheChecks } from './checks/cache.js';
import { componentChecks } from './checks/components.js';
import { explicitChecks } from './checks/explicit.js';
import { httpChecks } from './checks/http.js';
import { metadataChecks } from './checks/metadata.js';
import { moduleChecks } from './checks/modules.js';
import { oneClassChecks } from './checks/one-class.js';
import { realAppChecks } from './checks/real-app.js';
import { sourceChecks } from './checks/sources.js';
import { subpathChecks } from './checks/subpaths.js';

export const allChecks = {
  ...httpChecks,
  ...metadataChecks,
  ...explicitChecks,
  ...componentChecks,
  ...moduleChecks,
  ...cacheChecks,
  ...oneClassChecks,
  ...realAppChecks,
  ...sourceChecks,
  ...subpathChecks,
};
