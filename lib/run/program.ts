import type { EventHub } from '../events/event-hub.js';
import type { Plan, PlannedStep } from '../graph/plan.js';
import type { RunOptions, WorkflowSettings } from '../model/settings.js';
import { TwPriority } from '../model/step-options.js';
import type { Class } from '../support/classes.js';
import { type Log, logError } from '../support/log.js';
import { messageOf } from '../support/text.js';
import { type Gate, liveGatesOf } from './gates.js';
import { takes } from './method.js';
import type { OpenRuns } from './open-runs.js';
import type { Ordered, Phase } from './schedule.js';
import { type ComponentSource, type Owner, Scope } from './scope.js';
import { inputWriter, isOneOptional, outputReader, plainSlotOf } from './slots.js';
import { type StepCaller, stepCaller } from './step-caller.js';
import { StepLog } from './step-log.js';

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
  /** Whether its runs keep checkpoints. */
  readonly journaled?: boolean;
}

export interface BoundStep extends Ordered<BoundStep> {
  readonly planned: PlannedStep;
  /** What can make the run skip this step. It is `undefined` if nothing can. */
  readonly gates: readonly Gate[] | undefined;
  /** Whether a gate can skip it even though no value of the run is none. */
  readonly hasConditions: boolean;
  /** The slot for its result, if that is one value which must be there. Otherwise -1. */
  readonly plainSlot: number;
  /** The slot for its result, if that is one value which may be none. Otherwise -1. */
  readonly optionalSlot: number;
  readonly call: StepCaller;
}

/** A plan bound to its components: all that its runs have in common, worked out once. */
export class Program {
  readonly steps: readonly BoundStep[];
  readonly firstPhase: Phase;
  /** By step: how many steps it waits for. */
  readonly producerCounts: readonly number[];
  readonly slotCount: number;
  readonly inputMayBeNone: boolean;
  /** Throws `INVALID_INPUT`. */
  readonly writeInput: (input: unknown, values: unknown[]) => void;
  readonly readOutput: (values: readonly unknown[]) => unknown;
  readonly compensates: boolean;
  /** Whether its settings give each run a lifecycle from the start. */
  readonly needsLifecycle: boolean;
  readonly stepLog: StepLog;

  constructor(
    readonly plan: Plan,
    readonly environment: Environment,
    { journaled = false }: Variant = {},
  ) {
    const gates = liveGatesOf(plan);
    const steps = plan.steps.map((planned, index) => ({
      index,
      dependents: [] as BoundStep[],
      planned,
      gates: gates[index]!.length > 0 ? gates[index] : undefined,
      hasConditions: gates[index]!.some(({ slot }) => slot < 0),
      plainSlot: plainSlotOf(planned),
      optionalSlot: isOneOptional(planned.results) ? planned.firstSlot : -1,
      call: stepCaller(planned, plan, this.ownerOf(planned), journaled),
    }));
    for (const step of steps) {
      for (const producer of step.planned.producers) steps[producer]!.dependents.push(step);
    }
    this.steps = steps;
    this.firstPhase = phasesOf(plan.steps, environment.settings.concurrency);
    this.producerCounts = plan.steps.map(({ producers }) => producers.length);
    this.slotCount = plan.labelOf.length;
    this.inputMayBeNone = plan.input.ports.some(({ optional }) => optional);
    this.writeInput = inputWriter(plan);
    this.readOutput = outputReader(plan);
    this.compensates = plan.steps.some(({ options }) => options.compensate !== undefined);
    const { timeout, waitForSteps = false } = environment.settings;
    this.needsLifecycle = timeout !== undefined || waitForSteps !== false;
    this.stepLog = StepLog.of(plan, environment.log);
  }

  createScope(options: RunOptions | undefined): Scope {
    const { plan, environment } = this;
    return new Scope(
      () => environment.createScope(options),
      (error) => {
        const what = `A component of workflow "${plan.name}" could not be disposed`;
        logError(environment.log, `${what}: ${messageOf(error)}`, error);
      },
    );
  }

  /** The singleton or class that has the step's method. A component that each run makes has none. */
  ownerOf({ component, isStatic }: PlannedStep): Owner | undefined {
    return (isStatic ? component : this.environment.singletons.get(component)) as Owner | undefined;
  }
}

/** Whether a run can come to have undos: its own, or those of a run that it starts with `parent`. */
export function mayUndo({ steps }: Plan): boolean {
  return steps.some((step) => step.options.compensate !== undefined || takes(step, 'context'));
}

function phasesOf(steps: readonly PlannedStep[], concurrency = Infinity): Phase {
  let next: Phase | undefined;
  for (const { index, phase } of steps.toReversed()) {
    if (steps[index + 1]?.phase === phase) continue;
    const limit = phase === TwPriority.Exclusive ? 1 : Math.min(concurrency, steps.length);
    next = { end: index + 1, limit, next };
  }
  return next ?? { end: 0, limit: 0, next };
}
