import { TwPriority } from '../decorators/step-options.js';
import type { EventHub } from '../events/event-hub.js';
import type { Plan, PlannedStep } from '../graph/plan.js';
import type { Log } from '../model/log.js';
import type { RunOptions, WorkflowSettings } from '../model/settings.js';
import type { Class } from '../model/types.js';
import { type Gate, gatesOf } from './gates.js';
import type { OpenRuns } from './open-runs.js';
import type { Order, Phase } from './schedule.js';
import type { ComponentSource, Owner } from './scope.js';
import { outputReader } from './slots.js';
import { type StepCaller, stepCaller } from './step-caller.js';

/** What a plan needs from its container in order to run. */
export interface Environment {
  readonly settings: WorkflowSettings;
  readonly singletons: ReadonlyMap<Class, unknown>;
  readonly createScope: (options: RunOptions | undefined) => ComponentSource;
  readonly events: EventHub;
  readonly openRuns: OpenRuns;
  readonly log: Log;
}

export interface Variant {
  /** Values for the plan's stand-in slots. */
  readonly standIns?: readonly unknown[];
  /** Whether its runs keep checkpoints. */
  readonly journaled?: boolean;
}

export interface BoundStep {
  readonly planned: PlannedStep;
  readonly gates: readonly Gate[];
  readonly call: StepCaller;
}

/** A plan bound to its components: all that its runs have in common, worked out once. */
export class Program {
  readonly steps: readonly BoundStep[];
  readonly order: Order;
  /** The slots as a run starts with them. */
  readonly blankValues: readonly unknown[];
  readonly readOutput: (values: readonly unknown[]) => unknown;
  readonly compensates: boolean;
  readonly log: Log;

  constructor(
    readonly plan: Plan,
    readonly environment: Environment,
    { standIns = [], journaled = false }: Variant = {},
  ) {
    this.steps = plan.steps.map((planned) => ({
      planned,
      gates: gatesOf(planned, plan),
      call: stepCaller(planned, plan, this.ownerOf(planned), journaled),
    }));
    this.order = orderOf(plan.steps, environment.settings.concurrency);
    const standInAt = new Map(standIns.map((value, i) => [plan.input.ports.length + i, value]));
    this.blankValues = plan.labelOf.map((_, slot) => standInAt.get(slot));
    this.readOutput = outputReader(plan);
    this.compensates = plan.steps.some(({ options }) => options.compensate !== undefined);
    this.log = environment.log;
  }

  /** What has the step's method, unless that is made per run. */
  ownerOf({ component, isStatic }: PlannedStep): Owner | undefined {
    return (isStatic ? component : this.environment.singletons.get(component)) as Owner | undefined;
  }
}

function orderOf(steps: readonly PlannedStep[], concurrency = Infinity): Order {
  const dependents = steps.map((): number[] => []);
  const phases: Phase[] = [];
  for (const { index, producers, phase } of steps) {
    for (const producer of producers) dependents[producer]!.push(index);
    if (steps[index + 1]?.phase === phase) continue;
    const limit = phase === TwPriority.Exclusive ? 1 : Math.min(concurrency, steps.length);
    phases.push({ end: index + 1, limit });
  }
  if (phases.length === 0) phases.push({ end: 0, limit: 0 });
  return { producerCounts: steps.map(({ producers }) => producers.length), dependents, phases };
}
