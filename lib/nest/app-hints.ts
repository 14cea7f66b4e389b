import { declaredSteps, isComponent } from '../decorators/declarations.js';
import type { HintProvider } from '../graph/hints.js';
import { producersByType } from '../graph/prune.js';
import { readStep } from '../graph/read-step.js';
import type { TwType } from '../model/types.js';
import type { Class } from '../support/classes.js';
import { ignore } from '../support/maybe-async.js';
import { listed, nameOf } from '../support/text.js';
import type { AppView, NestModule } from './app-view.js';
import type { Included } from './find-components.js';
import { componentOf, isSingleton } from './providers.js';

/** Explains a workflow's problems by what else its Nest app holds. */
export class AppHints implements HintProvider {
  private producers: ReturnType<typeof producersByType> | undefined;

  constructor(
    private readonly app: AppView,
    /** What the workflow takes its steps from: its `include`, or else the importing module. */
    private readonly sources: readonly Class[],
    private readonly included: readonly Included[],
  ) {}

  get howToAdd(): string {
    const modules = this.sources.filter((source) => this.modulesOf(source).length > 0);
    return modules.length > 0
      ? `list its class in the "providers" of ${modules.map(nameOf).join(' or ')}`
      : 'list its provider in "include"';
  }

  whyMissing(type: TwType): string[] {
    this.producers ??= producersByType(this.allSteps());
    const hints = (this.producers.get(type) ?? []).flatMap(({ name, component }) => {
      const where = listed(this.holdersOf(component).map(({ name }) => name));
      const include = [...this.sources, component].map(nameOf).join(', ');
      return [
        `${name} gives it, in ${where}, but is not part of this workflow.`,
        `To add its class, write include: [${include}] in forFeature().`,
      ];
    });
    if (this.app.modules.some(({ providers }) => providers.has(type as Class))) {
      hints.push(
        `${nameOf(type)} is a provider. Take it in the constructor, not as a step's parameter.`,
      );
    }
    return hints;
  }

  whyNoSteps(): string[] {
    const modules = this.app.modules
      .filter((module) => this.componentsIn([module]).some((c) => declaredSteps(c).length > 0))
      .map(({ name }) => name);
    return modules.length > 0
      ? [
          `There are steps in ${listed(modules)}. To use one module's, write include: [${modules[0]}].`,
        ]
      : [];
  }

  blindSpots(): string[] {
    const modules = this.sources.flatMap((source) => this.modulesOf(source));
    const controllers = modules
      .flatMap(({ controllers }) => [...controllers.values()])
      .flatMap(({ metatype }) => (isComponent(metatype) ? nameOf(metatype) : []));
    const factories = this.included
      .filter((entry) => typeof entry !== 'function')
      .filter((provider) => provider.inject && !provider.isAlias && !componentOf(provider))
      .filter((provider) => this.app.isPreview || !isSingleton(provider))
      .map(({ token }) => nameOf(token));

    const hints: string[] = [];
    if (controllers.length > 0) {
      hints.push(
        `Steps on a controller do not count: move those of ${listed(controllers)} to a provider.`,
      );
    }
    if (factories.length > 0) {
      hints.push(
        `No steps can be seen in ${listed(factories)}, since a factory that has not run has no class.`,
        'If such a factory makes a component, use the class as its token: { provide: MySteps, useFactory }.',
      );
    }
    return hints;
  }

  private modulesOf(source: Class): NestModule[] {
    return this.app.modules.filter(({ metatype }) => metatype === source);
  }

  private componentsIn(modules: readonly NestModule[]): Class[] {
    const providers = this.app.providersOf(modules).filter(({ isAlias }) => !isAlias);
    return [...new Set(providers.flatMap((provider) => componentOf(provider) ?? []))];
  }

  private holdersOf(component: Class): NestModule[] {
    return this.app.modules.filter((module) => this.componentsIn([module]).includes(component));
  }

  private allSteps() {
    return this.componentsIn(this.app.modules).flatMap((component) =>
      declaredSteps(component).map((declared) =>
        readStep(declared, `${component.name}.${declared.method}`, ignore),
      ),
    );
  }
}
