import {
  declaredInjections,
  declaredSteps,
  isErased,
  misplacedDecorators,
} from '../decorators/declarations.js';
import type { Report } from '../model/errors.js';
import type { Class } from '../support/classes.js';
import { nameOf } from '../support/text.js';
import type { DeclaredStep } from './linker.js';
import { uniqueNames } from './plan.js';
import { readStep } from './read-step.js';

/** The steps of all components, in declaration order. */
export function readComponents(components: readonly Class[], report: Report): DeclaredStep[] {
  const seen = new Set<Class>();
  const unique = uniqueNames();
  return components.flatMap((component) => {
    if (seen.has(component)) {
      report(
        'DUPLICATE_PRODUCER',
        `${nameOf(component)} is included twice, so each of its steps would run twice.`,
        'Provide and include it once: a module in "include" brings all of its providers.',
        'To reach it under a second token, use useExisting.',
      );
      return [];
    }
    seen.add(component);
    checkOtherMethods(component, report);
    return declaredSteps(component).map((declared) =>
      readStep(declared, unique(`${component.name || 'Anonymous'}.${declared.method}`), report),
    );
  });
}

function checkOtherMethods(component: Class, report: Report): void {
  const owner = nameOf(component);
  for (const { method, decorator } of misplacedDecorators(component)) {
    const what = `${owner}.${method} has a @${decorator}, but is not a step.`;
    const it = decorator === 'TwConstraint' ? 'the constraint' : 'the decorator';
    report('INVALID_OPTIONS', what, `Add @TwEntrypoint(), or remove ${it}.`);
  }
  for (const method of declaredInjections(component.prototype).keys()) {
    const what = `${owner}.${method} has @TwInject(), but is not static.`;
    report('INVALID_OPTIONS', what, 'Make it static, or take its parameters in the constructor.');
  }
  for (const [method, dependencies] of declaredInjections(component)) {
    dependencies.forEach((dependency, index) => {
      const token = dependency.token();
      if (!isErased(token)) return;
      report(
        'UNKNOWN_TYPE',
        `Parameter ${index + 1} of ${owner}.${method} was recorded as ${nameOf(token)}, which names no provider.`,
        'Put @Inject(token) on it, or give it a class that is imported as a value.',
      );
    });
  }
}
