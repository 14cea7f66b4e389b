import { checkSettings, SETTINGS_RULES } from '../container/check-settings.js';
import { isRunnerClass, signatureOf } from '../container/workflow-runner.js';
import { GRAPH_RULES } from '../graph/compile.js';
import type { Report } from '../model/errors.js';
import type { Class } from '../support/classes.js';
import * as is from '../support/option-rules.js';
import { nameOf } from '../support/text.js';
import type { AppView } from './app-view.js';
import type { Registration } from './registration.js';
import { ASYNC_RULES, checkOneSource } from './settings-source.js';

const IDENTITY_RULES: is.Rules = {
  ...GRAPH_RULES,
  runner: is.rule('a class that extends WorkflowRunner.for({ input, output })', isRunnerClass),
  include: is.rule(
    'an array of module and provider classes (an undefined one comes from a circular import)',
    is.classList.accepts,
  ),
};
const RULES = {
  forFeature: { ...IDENTITY_RULES, ...SETTINGS_RULES },
  forFeatureAsync: { ...IDENTITY_RULES, ...ASYNC_RULES },
};
const SIGNATURE_RULES = { input: is.anything, output: is.anything };

/** Checks what was passed to `forFeature` or `forFeatureAsync`. */
export function checkRegistration(registration: Registration, app: AppView, report: Report): void {
  const { method, given } = registration;
  const options: Record<string, unknown> = registration.options;
  const refuse = (what: string, fix: string) => report('INVALID_OPTIONS', what, fix);
  checkSettings(given, RULES[method], `${method}()`, report);

  if ('runner' in options && options.runner === undefined) {
    refuse(
      'Option "runner" is undefined.',
      'That comes from a circular import: move the class to a file of its own.',
    );
  }
  if (options.runner && (options.input ?? options.output) !== undefined) {
    refuse(
      '"runner" is given together with "input" or "output".',
      'Declare those in WorkflowRunner.for({ input, output }).',
    );
  }
  if (isRunnerClass(options.runner)) checkRunner(options.runner, app, report);
  if (method === 'forFeatureAsync') checkOneSource(registration, report);
}

function checkRunner(runner: Class, app: AppView, report: Report): void {
  const name = nameOf(runner);
  is.checkOptions(signatureOf(runner), SIGNATURE_RULES, 'WorkflowRunner.for()', report);
  if (runner.length > 0) {
    report(
      'INVALID_OPTIONS',
      `The constructor of ${name} has parameters, but nothing is injected into a runner.`,
      `Move that code to a provider that injects ${name}.`,
    );
  }
  for (const module of app.modules) {
    if (module.providers.get(runner)?.metatype !== runner) continue;
    report(
      'INVALID_OPTIONS',
      `${module.name} lists ${name} in "providers", where Nest makes one with no workflow.`,
      'Remove it there: forFeature() provides it. To share it, the module that imports',
      'forFeature() says exports: [TypedWorkflowModule].',
    );
  }
}
