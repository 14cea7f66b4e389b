import { declaredInjections, isErased } from '../decorators/declarations.js';
import type { Report } from '../model/errors.js';
import type { Class } from '../support/classes.js';
import { nameOf } from '../support/text.js';
import type { NestResolver } from './nest-resolver.js';

/** Checks that Nest can give a component's `@TwInject()` methods their parameters. */
export function checkInjections(component: Class, resolver: NestResolver, report: Report): void {
  for (const [method, dependencies] of declaredInjections(component)) {
    dependencies.forEach((dependency, index) => {
      const token = dependency.token();
      const subject = `Parameter ${index + 1} of ${component.name}.${method} is ${nameOf(token)}`;
      const provider = resolver.providerOf(dependency, component);
      if (provider && !provider.isDependencyTreeStatic()) {
        report(
          'INVALID_OPTIONS',
          `${subject}, which is request-scoped.`,
          'A static method is injected once. Use a constructor and instance steps.',
        );
      } else if (!provider && !dependency.optional && !isErased(token)) {
        report(
          'INVALID_OPTIONS',
          `${subject}, which ${resolver.modulesOf(component)[0]!.name} cannot inject.`,
          'Provide it there, import a module that exports it, or mark the parameter @Optional().',
        );
      }
    });
  }
}
