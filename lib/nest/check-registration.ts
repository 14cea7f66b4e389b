import { checkSettings, SETTINGS_RULES } from '../container/check-settings.js';
import { isRunnerClass, isRunnerWithSteps, signatureOf } from '../container/workflow-runner.js';
import { GRAPH_RULES } from '../graph/compile.js';
import type { Report } from '../model/errors.js';
import type { Class } from '../support/classes.js';
import * as is from '../support/option-rules.js';
import { listed, nameOf } from '../support/text.js';
import type { AppView, NestModule } from './app-view.js';
import { ASYNC_RULES, checkOneSource } from './async-options.js';
import { twinOf } from './find-components.js';
import { hasOneValue, type Provider } from './providers.js';
import { importsFeatureFor, type Registration } from './registration.js';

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
export function checkRegistration(
  registration: Registration,
  isListed: boolean,
  app: AppView,
  report: Report,
): void {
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
  if (isRunnerClass(options.runner)) checkRunner(options.runner, isListed, app, report);
  if (method === 'forFeatureAsync') checkOneSource(options, `${method}()`, report);
}

function checkRunner(runner: Class, isListed: boolean, app: AppView, report: Report): void {
  const name = nameOf(runner);
  is.checkOptions(signatureOf(runner), SIGNATURE_RULES, 'WorkflowRunner.for()', report);
  const hasSteps = isRunnerWithSteps(runner);
  if (runner.length > 0 && !isListed) {
    report(
      'INVALID_OPTIONS',
      `The constructor of ${name} has parameters, but nothing is injected into a runner.`,
      ...(hasSteps ? [] : [`Move that code to a provider that injects ${name}.`]),
    );
  }
  if (hasSteps) return checkOtherListings(runner, app, report);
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

function checkOtherListings(runner: Class, app: AppView, report: Report): void {
  const { name } = runner;
  for (const module of app.modules) {
    const listing = module.providers.get(runner);
    if (listing?.metatype !== runner || importsFeatureFor(module, runner)) continue;
    report(
      'INVALID_OPTIONS',
      `${module.name} lists ${name} in "providers", but does not import forFeature({ runner: ${name} }).`,
      `Keep the two in one module. To share it, that module says exports: [${name}].`,
    );
  }
}

/** Checks the provider of a runner class that is its own component. */
export function checkListing(
  listing: Provider,
  hosts: readonly NestModule[],
  report: Report,
): void {
  const name = nameOf(listing.token);
  const listers = hosts.filter(({ providers }) => providers.has(listing.token));
  if (listers.length > 1) {
    report(
      'INVALID_OPTIONS',
      `${listed(listers.map((module) => module.name))} each list ${name}, and share one forFeature() result.`,
      `List it in one module, which says exports: [${name}].`,
    );
  }
  if (listing.inject && !hasOneValue(listing)) {
    report(
      'INVALID_OPTIONS',
      `${name} comes from a factory and is no singleton, so its instances cannot find their workflow.`,
      `List the class itself, as in providers: [${name}], or use "useClass".`,
    );
  }
  const twin = twinOf(listing);
  if (twin && !hasOneValue(listing)) {
    report(
      'INVALID_OPTIONS',
      `${name} and ${nameOf(twin.token)} are both provided by the class ${nameOf(listing.metatype)}, which is no singleton, so its instances cannot tell which workflow is theirs.`,
      'Give each a subclass of its own.',
    );
  }
}
