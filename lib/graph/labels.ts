// Stored jobs and cache keys hold these, so a change here is a change of format.
import { nameOf } from '../support/text.js';
import { isRead, type Link, readsOf } from './links.js';
import {
  type Constraint,
  flatParamsOf,
  type Plan,
  type PlannedStep,
  type Port,
  type Shape,
  slotOf,
} from './plan.js';

/** Such as `Order`, `CheckoutSteps.total` or `allOf(Fee)`. */
export function labelOf(link: Link, plan: Plan): string {
  if (!link.type || !isRead(link)) return link.text;
  return plan.labelOf[slotOf({ ...link, kind: 'value' }, plan)]!;
}

/** The workflow's input or output, such as `Order` or `[Order, Coupon?]`. */
export function signatureOf(side: Shape<Port & { source?: Link }>, plan: Plan): string {
  return shapeText(side, ({ source }, slot) =>
    source ? labelOf(source, plan) : plan.labelOf[slot],
  );
}

/** What a step takes and gives, as text that does not depend on the order of the steps. */
export function sourceTextsOf(step: PlannedStep, plan: Plan) {
  const textOf = (link: Link) => {
    const producers = link.type ? [] : readsOf(link).map(({ step }) => step ?? 'input');
    return [labelOf(link, plan), ...producers].join(' < ');
  };
  // Results are written by type. A slot's label would change when a second producer is added.
  const results = shapeText(step.results, ({ type }) => plan.labelOfType.get(type) ?? nameOf(type));
  return {
    params: flatParamsOf(step).flatMap(({ kind, source }) =>
      source ? `${source.kind === 'returned' ? source.kind : kind} ${textOf(source)}` : [],
    ),
    constraints: step.constraints.map((constraint) => {
      const text = `${constraint.hasNone} ${textOf(constraint.source)}`;
      return constraint.is === undefined ? text : `${text} is ${expectedBy(constraint)}`;
    }),
    after: step.after.map(textOf),
    results: step.mayFail ? `settled(${results})` : results,
  };
}

/** A constraint's `is` as text. */
export function expectedBy({ is }: Constraint): string | undefined {
  if (is === undefined) return undefined;
  if (typeof is === 'function') return 'a predicate';
  return typeof is === 'string' ? JSON.stringify(is) : nameOf(is);
}

/** The steps that the output is read from. */
export function outputSteps({ output, stepNamed }: Plan): PlannedStep[] {
  const reads = output.ports.flatMap(({ source }) => readsOf(source));
  return reads.flatMap(({ step }) => (step === undefined ? [] : stepNamed.get(step)!));
}

/** Whether some parameter is given a value of the input, through any source. */
export function takesInput({ params }: PlannedStep): boolean {
  return params.some(({ source }) => source && readsOf(source).some(({ step }) => !step));
}

function shapeText<P extends Port>(
  { ports, isTuple }: Shape<P>,
  label: (port: P, index: number) => string | undefined,
): string {
  const names = ports.map((port, index) => `${label(port, index)}${port.optional ? '?' : ''}`);
  return isTuple ? `[${names.join(', ')}]` : (names[0] ?? 'nothing');
}
