import type { Link } from './links.js';
import { type Constraint, dependenciesOf, flatParamsOf, type Graph, type Step } from './plan.js';
import { walk } from './walk.js';

/** All that must hold for a step to run. Those with `is` come last, since they may call user code. */
export function conditionsOf(step: Step): Constraint[] {
  const { constraints, after } = step;
  const conditions: Constraint[] = [];
  const need = (source: Link) =>
    source.kind !== 'maybe' && conditions.push({ source, hasNone: false });
  for (const { kind, source } of flatParamsOf(step))
    if (source && kind !== 'optional') need(source);
  after.forEach(need);
  return conditions.concat(
    constraints.filter(({ is }) => is === undefined),
    constraints.filter(({ is }) => is !== undefined),
  );
}

/** Works out what can be none in any run, and so which conditions can ever skip a step. */
export class Nones {
  private readonly steps = new Map<string, { step: Step; live: Constraint[] }>();

  constructor(private readonly graph: Pick<Graph, 'input' | 'steps'>) {
    for (const index of walk(dependenciesOf(graph.steps)).order) {
      const step = graph.steps[index]!;
      const live = conditionsOf(step).filter(
        ({ source, hasNone, is }) => hasNone || is !== undefined || this.canBeNone(source),
      );
      this.steps.set(step.name, { step, live });
    }
  }

  liveConditionsOf({ name }: Step): readonly Constraint[] {
    return this.steps.get(name)!.live;
  }

  canBeNone(link: Link): boolean {
    switch (link.kind) {
      case 'value':
      case 'end':
      case 'returned': {
        if (link.step === undefined) return this.graph.input.ports[link.member]!.optional;
        const producer = this.steps.get(link.step);
        if (!producer || producer.live.length > 0) return true;
        return (
          link.kind === 'value' && producer.step.results.ports[link.member]?.optional !== false
        );
      }
      case 'constant':
        return link.value === undefined;
      case 'optional':
      case 'allOf':
        return false;
      case 'settled':
        return link.of[0]!.kind !== 'maybe' && this.canBeNone(link.of[0]!);
      default:
        return link.of.every((of) => this.canBeNone(of));
    }
  }
}
