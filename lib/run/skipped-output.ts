// Explains why a run has no output to give.
import { labelOf } from '../graph/labels.js';
import { isRead, type Link } from '../graph/links.js';
import type { Plan, PlannedStep } from '../graph/plan.js';
import { WorkflowError } from '../model/errors.js';
import { blockingGate, gatesOf } from './gates.js';

/** A step that was skipped because it had no value for `source`. */
interface Skip {
  readonly step: PlannedStep;
  readonly source: Link;
}

export function skippedOutput(plan: Plan, link: Link, values: readonly unknown[]): WorkflowError {
  const label = labelOf(link, plan);
  const [missing, declaration] = link.type
    ? [label, `optional(${label})`]
    : [`result of ${label}`, 'maybe(…) or optional(…)'];
  const { cause, chain } = traceNone(plan, link, values);
  const what = `Workflow "${plan.name}" has no ${missing} to give, because ${cause}.`;

  const waiter = chain.findLast(isThroughAfter);
  const advice = waiter
    ? `${chainText(chain, plan)} For ${waiter.step.name} to run either way, write ` +
      `after: [maybe(${asWritten(waiter, plan)})]. Only if it is meant to be skipped, declare ` +
      `the output as ${declaration}.`
    : `Declare the output as ${declaration}, or throw where the value is first missing.`;
  return new WorkflowError('OUTPUT_SKIPPED', `${what} ${advice}`);
}

/** Follows a none back to where it began. `chain` has the steps on the way, the output's first. */
function traceNone(plan: Plan, link: Link, values: readonly unknown[]) {
  const chain: Skip[] = [];
  const because = (cause: string) => ({ cause, chain });
  for (;;) {
    const label = labelOf(link, plan);
    if (link.kind === 'constant') return because(`withValues() gave none for ${label}`);
    if (!isRead(link)) {
      if (link.of.length > 1) return because(`no source of ${label} has a value`);
      link = link.of[0]!;
      continue;
    }
    if (link.step === undefined) return because(`the input ${label} is none`);
    const step = plan.stepNamed.get(link.step)!;
    const gate = blockingGate(gatesOf(step, plan), values);
    if (!gate) return because(`${step.name} gave none${link.type ? ` for ${label}` : ''}`);
    const { cause, reason, expected } = gate.skip;
    if (expected === 'a predicate') {
      return because(`the "is" of ${step.name} does not hold for ${cause}`);
    }
    if (reason === 'present') {
      return because(`${step.name} runs only when ${cause} is ${expected ?? 'none'}`);
    }
    chain.push({ step, source: gate.source });
    link = gate.source;
  }
}

function isThroughAfter({ step, source }: Skip): boolean {
  return step.after.includes(source);
}

function chainText(chain: readonly Skip[], plan: Plan): string {
  const sentences = chain.map((skip) => {
    const verb = isThroughAfter(skip) ? 'runs after' : 'needs';
    return `${skip.step.name} ${verb} ${labelOf(skip.source, plan)}`;
  });
  return `A step is skipped with what it waits for: ${sentences.join(', and ')}.`;
}

/** The source as the user would write it in this step's `after`. */
function asWritten({ step, source }: Skip, plan: Plan): string {
  const named = isRead(source) && !source.type && plan.stepNamed.get(source.step!);
  if (!named) return source.text;
  const { component, method } = named;
  return component === step.component ? `'${method}'` : `resultOf(${component.name}, '${method}')`;
}
