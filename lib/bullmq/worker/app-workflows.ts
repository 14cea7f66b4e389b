import { knownClassesOf } from '../../container/known-classes.js';
import type { Workflow } from '../../container/workflow.js';
import type { Plan } from '../../graph/plan.js';
import { JobValues } from '../formats/job-values.js';
import type { QueueParts } from '../queue-parts.js';

/** The workflows of a worker's app. Stored records name a job's sub-workflows, and this finds them. */
export class AppWorkflows {
  private readonly values = new WeakMap<Plan, JobValues>();
  private defined: readonly Workflow[] = [];

  constructor(private readonly parts: QueueParts) {}

  /** The app's workflows. It is the same array until a lazily loaded module adds one. */
  all(): readonly Workflow[] {
    const workflows = this.parts.workflowsOfApp();
    if (workflows.length !== this.defined.length) this.defined = workflows.filter(isDefined);
    return this.defined;
  }

  /** The name under which a plan is stored. The job's own has none, so that it can be renamed. */
  nameOf(plan: Plan): string | undefined {
    return plan === this.parts.workflow.definition.plan ? undefined : plan.name;
  }

  /** Gives nothing unless exactly one workflow has that name. */
  find(name: string | undefined): Workflow | undefined {
    if (name === undefined) return this.parts.workflow;
    const named = this.all().filter((workflow) => workflow.name === name);
    return named.length === 1 ? named[0] : undefined;
  }

  /** Whether any worker of this app would find the plan by its stored name. */
  canFind(plan: Plan): boolean {
    return this.find(this.nameOf(plan))?.definition.plan === plan;
  }

  /** The codec for the values of a plan's steps. It knows the plan's classes and the queue's. */
  valuesOf(plan: Plan): JobValues {
    const { parts } = this;
    if (this.nameOf(plan) === undefined) return parts.values;
    if (!this.values.has(plan)) {
      const owner = this.all().find(({ definition }) => definition.plan === plan) ?? parts.workflow;
      const classes = knownClassesOf(plan, parts.options.classes, owner.definition.settings.codecs);
      const warnOnce = (topic: string, text: string) => parts.warnOnce(topic, text);
      this.values.set(plan, new JobValues(plan.name, classes, warnOnce));
    }
    return this.values.get(plan)!;
  }
}

/** A workflow has no definition while its module is still being loaded. */
function isDefined(workflow: Workflow): boolean {
  try {
    return workflow.definition !== undefined;
  } catch {
    return false;
  }
}
