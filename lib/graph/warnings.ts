import {
  ENHANCER_KEYS,
  HANDLER_CLASS_KEYS,
  HANDLER_METHOD_KEYS,
} from '../decorators/nest-metadata.js';
import type { Warn, Warning } from '../model/errors.js';
import type { Class } from '../support/classes.js';
import { append } from '../support/groups.js';
import { listed, nameOf } from '../support/text.js';
import { conditionsOf, Nones } from './conditions.js';
import type { Linker } from './linker.js';
import { isRead, type Link, originKey } from './links.js';
import {
  howToTakeByName,
  type MisnamedParameter,
  misnamedParameters,
} from './misnamed-parameters.js';
import type { Constraint, Graph, Step } from './plan.js';

/** What is legal in a graph, and usually a mistake. */
export function warningsOf(graph: Graph, linker: Linker): Warning[] {
  const warnings: Warning[] = [];
  const warn: Warn = (code, what, ...fixes) => void warnings.push({ code, what, fixes });
  const inGraph = new Set(graph.steps.map(({ name }) => name));
  const misnamed = linker.steps
    .filter(({ name }) => inGraph.has(name))
    .flatMap((step) => misnamedParameters(step, linker));
  const constraints = new ConstraintCheck(graph, warn);
  for (const step of graph.steps) {
    checkRepeats(step, misnamed, warn);
    for (const constraint of step.constraints) constraints.check(step, constraint);
    checkStepEnhancers(step, warn);
  }
  for (const component of new Set(graph.steps.map(({ component }) => component))) {
    if (!hasHandlers(component)) checkEnhancers(component, nameOf(component), warn);
  }
  return [
    ...warnings,
    ...misnamed.flatMap((parameter) => misnamedWarning(parameter, linker) ?? []),
  ];
}

function misnamedWarning(parameter: MisnamedParameter, linker: Linker): Warning | undefined {
  const { taker, position, type, namesake } = parameter;
  const [origin, ...others] = linker.plainProducersOf(type, taker);
  if (!origin || others.length > 0 || origin.step === namesake.name) return undefined;
  const given = `the ${nameOf(type)} from ${origin.step ?? "the workflow's input"}`;
  return {
    code: 'MISNAMED_PARAMETER',
    what: `Parameter ${position} of ${taker.name} is called "${namesake.method}", like a step, but gets ${given}.`,
    fixes: [howToTakeByName(parameter), 'If it gets what it should, rename the parameter.'],
    passesStrict: true,
  };
}

/** Equal for links that have the same value in every run. */
function valueKey(link: Link): string {
  if (isRead(link)) return `${link.kind} ${originKey(link)}`;
  if (link.kind === 'maybe') return valueKey(link.of[0]!);
  const parts = link.kind === 'constant' ? [] : link.of.map(valueKey);
  return `${link.kind}(${parts.length > 0 ? parts.join(', ') : link.text})`;
}

function checkRepeats(
  { name, params }: Step,
  misnamed: readonly MisnamedParameter[],
  warn: Warn,
): void {
  if (params.length < 2) return;
  const takers = new Map<string, { source: Link; position: number }[]>();
  for (const { kind, source, position } of params) {
    if (!source || kind === 'each' || ['unresolved', 'results'].includes(source.kind)) continue;
    append(takers, valueKey(source), { source, position });
  }
  for (const same of takers.values()) {
    if (same.length === 1) continue;
    const positions = listed(same.map(({ position }) => String(position)));
    const likelyCauses = misnamed.filter(
      (it) => it.taker.name === name && same.some(({ position }) => position === it.position),
    );
    warn(
      'REPEATED_PARAMETER',
      `${name} takes ${same[0]!.source.text} as parameters ${positions}, which get the same value.`,
      ...likelyCauses.map(howToTakeByName),
      "For different values, name the step that gives each: @TwParam('sender') from: User.",
    );
  }
}

class ConstraintCheck {
  private nones: Nones | undefined;
  private steps: Map<string, Step> | undefined;

  constructor(
    private readonly graph: Graph,
    private readonly warn: Warn,
  ) {}

  check(step: Step, { source, hasNone, is }: Constraint): void {
    if (is !== undefined || source.kind === 'unresolved') return;
    const warn = (what: string, fix: string) =>
      this.warn('CONSTANT_CONSTRAINT', `A @TwConstraint of ${step.name} ${what}.`, fix);
    const key = valueKey(source);
    const needsIt = (other: Constraint) => !other.hasNone && valueKey(other.source) === key;

    if (this.isBoolean(source)) {
      const what = `asks whether ${source.text} has a value, and false is one`;
      warn(what, `To test the value, write { is: ${!hasNone} }.`);
    } else if (source.kind === 'optional' || source.kind === 'allOf') {
      const what = `asks whether ${source.text} has a value, and it always has`;
      warn(what, 'To test the value, write { is: (value) => … }.');
    } else if (hasNone && !(this.nones ??= new Nones(this.graph)).canBeNone(source)) {
      const what = `needs ${source.text} to be none, and it never is, so the step never runs`;
      warn(what, 'Declare it as optional() where it is given, or remove the constraint.');
    } else if (hasNone && conditionsOf(step).some(needsIt)) {
      const what = `needs ${source.text} to be none, but the step also needs its value, so it never runs`;
      warn(what, 'Remove one of the two.');
    }
  }

  private isBoolean(link: Link): boolean {
    if (link.kind === 'maybe' || link.kind === 'firstOf') {
      return link.of.length > 0 && link.of.every((of) => this.isBoolean(of));
    }
    if (link.kind !== 'value') return false;
    this.steps ??= new Map(this.graph.steps.map((step) => [step.name, step]));
    const shape = link.step === undefined ? this.graph.input : this.steps.get(link.step)!.results;
    return shape.ports[link.member]?.type === Boolean;
  }
}

function hasHandlers(component: Class): boolean {
  return HANDLER_CLASS_KEYS.some((key) => Reflect.hasMetadata(key, component));
}

function checkStepEnhancers({ name, component, method, isStatic }: Step, warn: Warn): void {
  const target = ((isStatic ? component : component.prototype) as Record<string, unknown>)[method];
  if (typeof target !== 'function') return;
  if (!HANDLER_METHOD_KEYS.some((key) => Reflect.hasMetadata(key, target))) {
    checkEnhancers(target, name, warn);
  }
}

function checkEnhancers(target: object, name: string, warn: Warn): void {
  const found = Object.entries(ENHANCER_KEYS).filter(([key]) => Reflect.hasMetadata(key, target));
  if (found.length === 0) return;
  warn(
    'IGNORED_ENHANCER',
    `${name} has ${listed(found.map(([, decorator]) => decorator))}, which Nest never applies to a step.`,
    'Put that on the controller or resolver that runs the workflow, or do the work in a step',
    'that the others list in "after".',
  );
}
