import type { Workflow } from '../../container/workflow.js';
import { hasEach, type Plan, type PlannedStep } from '../../graph/plan.js';
import { takes } from '../../run/method.js';
import type { MaybePromise } from '../../support/maybe-async.js';
import { isRecord } from '../../support/objects.js';
import { graphChanged } from '../errors.js';
import { isIndex } from '../formats/checks.js';
import { malformed } from '../formats/job-values.js';
import { FIELD, type Fields, fieldsUnder } from '../redis/fields.js';
import type { AppWorkflows } from './app-workflows.js';
import type { Decider } from './decider.js';
import { hasRunBefore } from './job-lock.js';
import type { AttemptParts } from './worker-parts.js';

/** A step, and the sub-workflow that has it. As JSON, it is the step's name in a job. */
type StepName = [step: string, workflow?: string];

/** The steps with an `itemKey`: those of the job's own workflow, and those that it might call. */
interface KeyedSteps {
  readonly own: readonly string[];
  readonly others: readonly string[];
}

/**
 * Keeps, for each step with `each`, the way of keying its items that a job began with. A job that has
 * used the items' positions must go on with them, or each item would get a second key.
 */
export class ItemKeying {
  /** The steps that this job keys by `itemKey`. Each is stored before its first item is called. */
  private readonly keyed = new Map<string, MaybePromise<boolean>>();
  /** On a later attempt: the steps of sub-workflows that have had an `itemKey` in all attempts. */
  private offered: readonly string[] | undefined = undefined;

  constructor(
    private readonly parts: AttemptParts,
    private readonly decider: Decider,
  ) {}

  /** Throws `GRAPH_CHANGED` or `UNREADABLE_JOB`, and changes nothing in Redis. */
  load(fields: Fields): void {
    const { queue, worker, job } = this.parts;
    const read = <T>(parse: () => T) => queue.values.reading('record of effects', parse);
    for (const [name, text] of fieldsUnder(fields, FIELD.keyedByItem)) {
      const [stepName, workflow] = read(() => parseName(name, text));
      const step = worker.workflows.find(workflow)?.definition.plan.stepNamed.get(stepName);
      if (step && hasEach(step) && !step.options.itemKey) throw this.removed(step);
      this.keyed.set(name, true);
    }
    const text = fields[FIELD.itemKeys];
    if (text === undefined) return;
    const { starts, steps } = read(() => parseOffer(text));
    // An attempt that left no note may have been on an earlier release, which keys by position. A
    // count of 1 means that a retry by hand has reset it.
    const isUnbroken = job.attemptsStarted === starts + 1 || job.attemptsStarted === 1;
    const { others } = keyedStepsOf(worker.workflows);
    this.offered = isUnbroken ? steps.filter((step) => others.includes(step)) : [];
  }

  /**
   * Stores which steps this job keys by `itemKey`. Call it before anything that can fail: a later
   * attempt takes a missing note to mean that a worker of an earlier release had the job.
   */
  begin(): Promise<void> | undefined {
    const { worker, job, lock } = this.parts;
    const { own, others } = keyedStepsOf(worker.workflows);
    const isNew = !hasRunBefore(job);
    const offered = isNew && others.length > 0 ? others : this.offered;
    if (!offered && !(isNew && own.length > 0)) return undefined;

    const fields: Fields = {};
    for (const name of isNew ? own : []) {
      this.keyed.set(name, true);
      fields[FIELD.keyedByItem + name] = '1';
    }
    const starts = job.attemptsStarted;
    if (offered) fields[FIELD.itemKeys] = JSON.stringify({ starts, steps: offered });
    return lock.write(fields);
  }

  usesItemKey(step: PlannedStep, plan: Plan): MaybePromise<boolean> {
    const { worker, job, lock } = this.parts;
    if (!step.options.itemKey && this.keyed.size === 0) return false;
    const name = nameOf(step, plan, worker.workflows);
    if (!step.options.itemKey) {
      // The step may have lost its `itemKey`. `load` checks that only for the app's own workflows.
      if (!this.keyed.has(name)) return false;
      const error = this.removed(step);
      this.decider.failForGood(error);
      throw error;
    }
    if (!this.keyed.has(name)) {
      if (hasRunBefore(job) && !this.offered?.includes(name)) return false;
      const written = lock.write({ [FIELD.keyedByItem + name]: '1' }).then(() => true);
      this.keyed.set(name, written);
    }
    return this.keyed.get(name)!;
  }

  private removed({ name }: PlannedStep): Error {
    const how = `keys the items of ${name} by its "itemKey", which that step no longer has`;
    return graphChanged(this.parts.queue.workflow.name, how);
  }
}

const known = new WeakMap<readonly Workflow[], KeyedSteps>();

function keyedStepsOf(workflows: AppWorkflows): KeyedSteps {
  const all = workflows.all();
  if (!known.has(all)) {
    const namesIn = ({ definition: { plan } }: Workflow) =>
      plan.steps.flatMap((step) => (step.options.itemKey ? nameOf(step, plan, workflows) : []));
    const own = workflows.find(undefined)!;
    const mayCallOthers = own.definition.plan.steps.some((step) => takes(step, 'context'));
    const others = mayCallOthers ? all.filter((other) => other !== own).flatMap(namesIn) : [];
    known.set(all, { own: namesIn(own), others });
  }
  return known.get(all)!;
}

function nameOf(step: PlannedStep, plan: Plan, workflows: AppWorkflows): string {
  const workflow = workflows.nameOf(plan);
  return JSON.stringify(workflow === undefined ? [step.name] : [step.name, workflow]);
}

function isStrings(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((each) => typeof each === 'string');
}

function parseName(name: string, text: string): StepName {
  const parts: unknown = JSON.parse(name);
  if (text !== '1' || !isStrings(parts) || ![1, 2].includes(parts.length)) throw malformed();
  return parts as StepName;
}

function parseOffer(text: string): { starts: number; steps: string[] } {
  const stored: unknown = JSON.parse(text);
  if (!isRecord(stored) || !isIndex(stored.starts) || !isStrings(stored.steps)) throw malformed();
  return { starts: stored.starts, steps: stored.steps };
}
