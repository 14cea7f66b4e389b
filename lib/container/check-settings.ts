import * as is from '../support/option-rules.js';
import { CACHE_RULES } from './check-cache.js';

export const SETTINGS_RULES: is.Rules = {
  cache: is.group(CACHE_RULES),
  concurrency: is.limit,
  timeout: is.duration,
};
