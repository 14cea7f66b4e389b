import { declaredSteps, isComponent } from '../decorators/declarations.js';
import type { HintProvider } from '../graph/hints.js';
import { isOrExtends } from '../graph/linker.js';
import { typesOf } from '../graph/plan.js';
import { readStep } from '../graph/read-step.js';
import type { TwType } from '../model/types.js';
import type { Class } from '../support/classes.js';
import { append } from '../support/groups.js';
import { ignore } from '../support/maybe-async.js';
import { listed, nameOf } from '../support/text.js';
import type { AppView, NestModule } from './app-view.js';
import { type Included, offeredBy } from './find-components.js';
import { componentOf, isSingleton } from './providers.js';

/** Explains a workflow's problems by what else its Nest app holds. */
export class AppHints implements HintProvider {
  private producers: Map<TwType, { name: string; component: Class }[]> | undefined;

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

  producersElsewhere(type: TwType): string[] {
    this.producers ??= this.allProducers();
    return (this.producers.get(type) ?? []).flatMap(({ name, component }) => [
      `${name} gives it, in ${this.placeOf(component)}, but is not part of this workflow.`,
      this.howToInclude(component),
    ]);
  }

  whyMissing(type: TwType): string[] {
    return this.app.modules.some(({ providers }) => providers.has(type as Class))
      ? [`${nameOf(type)} is a provider. Take it in the constructor, not as a step's parameter.`]
      : [];
  }

  whyNotIncluded(named: Class): string[] {
    return this.componentsIn(this.app.modules)
      .filter((component) => isOrExtends(component, named))
      .flatMap((component) => [
        `${nameOf(component)} is in ${this.placeOf(component)}, but is not part of this workflow.`,
        this.howToInclude(component),
      ]);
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
    const providers = offeredBy(this.app, modules).filter(({ isAlias }) => !isAlias);
    return [...new Set(providers.flatMap((provider) => componentOf(provider) ?? []))];
  }

  private placeOf(component: Class): string {
    const holders = this.app.modules.filter((module) =>
      this.componentsIn([module]).includes(component),
    );
    return listed(holders.map(({ name }) => name));
  }

  private howToInclude(component: Class): string {
    const include = [...this.sources, component].map(nameOf).join(', ');
    return `To add its class, write include: [${include}] in forFeature().`;
  }

  private allProducers() {
    const producers = new Map<TwType, { name: string; component: Class }[]>();
    for (const declared of this.componentsIn(this.app.modules).flatMap(declaredSteps)) {
      const step = readStep(declared, `${declared.component.name}.${declared.method}`, ignore);
      for (const type of typesOf(step.results)) append(producers, type, step);
    }
    return producers;
  }
}
