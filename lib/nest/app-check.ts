import type { Problem } from '../model/errors.js';
import type { Class } from '../support/classes.js';

/** A provider's value through which a subpath's module joins `checkWorkflows`, which makes no providers. */
export class AppCheck {
  /** `runners` has an entry for each workflow of the app. */
  constructor(readonly problemsIn: (runners: readonly Class[]) => Problem[]) {}
}
