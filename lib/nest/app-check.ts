import type { Problem } from '../model/errors.js';
import type { Class } from '../support/classes.js';

/** Lets another module add its checks to `checkWorkflows`. It is a value, since no factory runs there. */
export class AppCheck {
  /** `runners` has an entry for each workflow of the app. */
  constructor(readonly problemsIn: (runners: readonly Class[]) => Problem[]) {}
}
