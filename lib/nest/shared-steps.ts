// Without "include", a workflow takes every component of its module, whoever it was meant for.
import { isRunnerWithSteps } from '../container/workflow-runner.js';
import { checkGraph, type Signature } from '../graph/compile.js';
import { NO_HINTS } from '../graph/hints.js';
import type { Warn, Warning } from '../model/errors.js';
import type { Class } from '../support/classes.js';
import { ignore } from '../support/maybe-async.js';
import { listed, nameOf } from '../support/text.js';
import type { NestModule } from './app-view.js';
import type { Found } from './find-components.js';

/** What these checks need to know of a workflow. */
export interface Sharer {
  readonly name: string;
  readonly hosts: readonly NestModule[];
  readonly signature: Signature;
  /** The option, not yet checked. */
  readonly include: unknown;
  /** Whether it runs every step of its module, since nothing says which are its own. */
  readonly takesWholeModule: boolean;
}

/** Warns if another workflow names, in its `include`, a component that this one took unasked. */
export function warnOfIncludedElsewhere(
  taken: ReadonlySet<Class>,
  all: readonly Sharer[],
  warn: Warn,
): void {
  for (const { name, include } of all) {
    const shared = Array.isArray(include) ? [...taken].filter((own) => include.includes(own)) : [];
    if (shared.length === 0) continue;
    const rest = [...taken].filter((own) => !shared.includes(own));
    warn(
      'SHARED_STEPS',
      `It has no "include", so it also runs the steps of ${listed(shared.map(nameOf))}, which workflow "${name}" includes.`,
      howToInclude(rest.length > 0 ? rest : shared),
    );
  }
}

/** The warning for a workflow that takes all steps of its module, if another does so too. */
export function wholeModuleWarning(
  own: Sharer,
  all: readonly Sharer[],
  components: readonly Class[],
): Warning | undefined {
  const sharesModule = (other: Sharer) => other.hosts.some((host) => own.hosts.includes(host));
  const others = all.filter((it) => it !== own && it.takesWholeModule && sharesModule(it));
  if (!own.takesWholeModule || others.length === 0 || components.length === 0) return undefined;

  // A workflow with no output is probably meant to run what the others do not need.
  const theirs = others.flatMap((other) => neededBy(other, components));
  const guesses = [neededBy(own, components), components.filter((it) => !theirs.includes(it))];
  const names = listed(others.map(({ name }) => `"${name}"`));
  return {
    code: 'SHARED_STEPS',
    what: `Like ${names}, it has no "include", so each of them runs every step of ${listed(components.map(nameOf))}.`,
    fixes: [howToInclude(guesses.find((guess) => guess.length > 0) ?? components)],
    passesStrict: true,
  };
}

/** A warning for each runner class that a workflow took with the rest of a module, and not by name. */
export function takenRunnerWarnings(found: readonly Found[], named: readonly unknown[]): Warning[] {
  return found
    .filter(({ component }) => isRunnerWithSteps(component))
    .filter(
      ({ component, provider }) => !named.includes(component) && !named.includes(provider?.token),
    )
    .map(({ component: { name } }) => ({
      code: 'SHARED_STEPS',
      what: `It runs the steps of the runner class ${name}, which has no forFeature() beside it.`,
      fixes: [
        `To make that class a workflow of its own, import forFeature({ runner: ${name} }) in its module.`,
        `If its steps are meant for this workflow, list ${name} in "include".`,
      ],
      passesStrict: true,
    }));
}

/** The components that a workflow's output is made from. */
function neededBy({ signature }: Sharer, components: readonly Class[]): Class[] {
  const { steps } = checkGraph(
    { components, signature, prune: true, hintProvider: NO_HINTS },
    ignore,
  );
  return [...new Set(steps.map(({ component }) => component))];
}

function howToInclude(components: readonly Class[]): string {
  const names = components.map(nameOf).join(', ');
  return `List the components that are meant for it, as in include: [${names}].`;
}
