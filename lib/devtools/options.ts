import type { CanActivate, ModuleMetadata, Type } from '@nestjs/common';
import { type Report, WorkflowError } from '../model/errors.js';
import { checkOptions, rule, type Rules } from '../support/option-rules.js';

/** Options of `WorkflowDevtoolsModule.register`. */
export interface DevtoolsOptions {
  /** Where the page is served, under the app's global prefix. Default: `workflows`. */
  path?: string;
  /** Who may see the page, as for `@UseGuards()`. Required when `NODE_ENV` is `production`. */
  guards?: readonly (Type<CanActivate> | CanActivate)[];
  /** Modules that export what the guards inject. */
  imports?: ModuleMetadata['imports'];
}

const OWNER = 'WorkflowDevtoolsModule.register()';

const RULES: Rules = {
  path: rule(
    'a path such as "admin/workflows", made of letters, digits and . _ ~ -',
    (path) => typeof path === 'string' && /^\/?([\w~-][\w.~-]*(\/|$))*$/.test(path),
  ),
  guards: rule(
    'an array of classes or objects, each with a canActivate() method',
    (guards) => Array.isArray(guards) && Array.from(guards).every(isGuard),
  ),
  imports: rule('an array of modules', Array.isArray),
};

// Nest can pass over a guard that it cannot call, which would leave the page open.
function isGuard(guard: unknown): boolean {
  const holder: unknown = typeof guard === 'function' ? guard.prototype : guard;
  return typeof (holder as Partial<CanActivate> | undefined)?.canActivate === 'function';
}

export function checkDevtoolsOptions(options: unknown): void {
  const problems: string[] = [];
  const report: Report = (_code, ...sentences) => void problems.push(sentences.join(' '));
  if (!checkOptions(options, RULES, OWNER, report)) {
    throw new WorkflowError('INVALID_OPTIONS', problems.join('\n'));
  }
}

export function checkGuarded({ guards = [] }: DevtoolsOptions): void {
  if (process.env.NODE_ENV !== 'production' || guards.length > 0) return;
  throw new WorkflowError(
    'INVALID_OPTIONS',
    `${OWNER} has no guards and NODE_ENV is "production", so anyone could read the app's ` +
      'error messages. Pass { guards: [YourGuard] }, or import the module only in development.',
  );
}
