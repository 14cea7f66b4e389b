import type { PlannedStep } from '../graph/plan.js';
import { unwrapOptional } from '../model/option.js';
import type { RunOptions } from '../model/settings.js';
import { isThenable } from '../support/maybe-async.js';
import type { RunExtras } from './extras.js';
import type { Failure } from './failure.js';
import { blockingGate, type Gate } from './gates.js';
import type { StepProgress } from './job.js';
import { isObservable, lastValue, outcomeOf } from './method.js';
import type { BoundStep, Program } from './program.js';
import { RunParts, type Scheduler } from './run-parts.js';
import { Schedule } from './schedule.js';
import { invalidResult, unpack } from './slots.js';
import type { RunValues } from './step-caller.js';
import { inTraceOf } from './step-context.js';
import type { Trace } from './trace.js';

export type { RunExtras };

/** A step whose promise a run waits for. */
interface Pending {
  readonly run: Run;
  readonly step: BoundStep;
}

/** One execution of a program: starts each step when it is ready, and keeps what it gives. */
export class Run implements RunValues, Scheduler {
  readonly values: unknown[];
  isIdle = false;
  private output: unknown = undefined;
  private resolve!: (output: unknown) => void;
  private reject!: (error: unknown) => void;
  private readonly promise: Promise<unknown>;
  private readonly schedule: Schedule<BoundStep>;
  private isStopped = false;
  /** While every value is there, a gate that only asks for a value need not be checked. */
  private mayHaveNones: boolean;
  private trace: Trace | undefined = undefined;
  private progress: StepProgress | undefined = undefined;
  private madeParts: RunParts | undefined = undefined;

  /** Throws `INVALID_INPUT`. */
  constructor(
    private readonly program: Program,
    readonly input: unknown,
    private readonly options: RunOptions | undefined,
    private readonly extras?: RunExtras,
  ) {
    this.values = new Array<unknown>(program.slotCount);
    program.writeInput(input, this.values);
    this.mayHaveNones = program.inputMayBeNone;
    this.schedule = new Schedule(program.steps, program.firstPhase, program.producerCounts.slice());
    this.promise = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
  }

  /** Made on first use. A run with only plain steps and no options never needs them, unless it fails. */
  parts(): RunParts {
    return (this.madeParts ??= new RunParts(this.program, this, this.options, this.extras));
  }

  start(): Promise<unknown> {
    const { program, options, extras } = this;
    const isBare = !options && !extras && !program.needsLifecycle;
    if (isBare && !program.environment.events.observed) this.advance();
    else if (options?.parent) inTraceOf(options.parent, () => this.begin());
    else this.begin();
    return this.promise;
  }

  fail(error: unknown): void {
    if (this.madeParts || !this.isStopped) this.parts().lifecycle.fail(error);
  }

  stop(): void {
    this.isStopped = true;
  }

  settle(failure: Failure | undefined): void {
    if (failure) this.reject(failure.error);
    else this.resolve(this.output);
  }

  runningSteps(): PlannedStep[] {
    return this.schedule.pendingSteps().map(({ planned }) => planned);
  }

  private begin(): void {
    const parts = this.parts();
    if (!this.isStopped) parts.begin();
    this.trace = parts.trace;
    this.progress = this.extras?.progress;
    this.advance();
  }

  private advance(): void {
    const { schedule } = this;
    while (this.isStopped === false) {
      const step = schedule.take();
      if (step === undefined) break;
      const { gates } = step;
      const maySkip =
        gates !== undefined && (this.mayHaveNones === true || step.hasConditions === true);
      if (!maySkip || !this.skips(step, gates)) this.startStep(step);
    }
    if (schedule.running === 0) this.finish();
  }

  private skips(step: BoundStep, gates: readonly Gate[]): boolean {
    let gate: Gate | undefined;
    try {
      gate = blockingGate(gates, this.values);
    } catch (error) {
      // The predicate of a constraint has thrown.
      this.trace?.stepStarted(step.planned);
      this.failStep(step, error);
      return true;
    }
    if (gate === undefined) return false;
    this.mayHaveNones = true;
    this.progress?.stepSkipped(step.planned);
    this.trace?.skipped(step.planned, gate);
    this.schedule.settle(step);
    return true;
  }

  private startStep(step: BoundStep): void {
    const { trace } = this;
    this.progress?.stepStarted(step.planned);
    try {
      const returned = trace === undefined ? step.call(this) : this.callTraced(step, trace);
      if (returned instanceof Promise) this.wait(step, returned);
      else if (isThenable(returned)) this.wait(step, Promise.resolve(returned));
      else this.accept(step, returned);
    } catch (error) {
      this.failStep(step, error);
    }
  }

  private callTraced({ planned, call }: BoundStep, trace: Trace): unknown {
    trace.stepStarted(planned);
    if (!trace.hasSpans) return call(this);
    // A lazy query or an Observable does its work only when it is awaited, so that is in the span too.
    return trace.inStep(planned, () => outcomeOf(call(this), this.parts().lifecycle));
  }

  private wait(step: BoundStep, promise: Promise<unknown>): void {
    if (this.madeParts !== undefined) this.schedule.setPending(step, true);
    // Bound functions are faster here than closures, which V8 must set up on their only call.
    const pending = { run: this, step };
    promise.then(Run.resume.bind(pending), Run.resumeFailed.bind(pending));
  }

  private static resume(this: Pending, value: unknown): void {
    const { run, step } = this;
    try {
      if (run.madeParts !== undefined) {
        run.schedule.setPending(step, false);
        if (run.isStopped && !isObservable(value)) run.madeParts.noteLateSuccess(step.planned);
      }
      run.accept(step, value);
    } catch (error) {
      run.failStep(step, error);
    }
    run.advance();
  }

  private static resumeFailed(this: Pending, error: unknown): void {
    const { run, step } = this;
    run.schedule.setPending(step, false);
    run.failStep(step, error);
    run.advance();
  }

  private accept(step: BoundStep, value: unknown): void {
    if (isObservable(value)) {
      return this.wait(step, lastValue(value, this.parts().lifecycle.useCancellation()));
    }
    const { plainSlot, optionalSlot } = step;
    if (plainSlot >= 0 && value !== undefined && value !== null) this.values[plainSlot] = value;
    else if (optionalSlot >= 0) this.keepOptional(optionalSlot, unwrapOptional(value));
    else this.unpack(step.planned, value);
    this.progress?.stepEnded(step.planned);
    this.trace?.stepEnded(step.planned);
    this.schedule.settle(step);
  }

  private keepOptional(slot: number, value: unknown): void {
    if (value === undefined) this.mayHaveNones = true;
    else this.values[slot] = value;
  }

  private unpack(step: PlannedStep, value: unknown): void {
    this.mayHaveNones = true;
    const fault = unpack(step.results, value, this.values, step.firstSlot);
    if (fault !== undefined) throw invalidResult(this.program.plan, step, fault);
  }

  private failStep(step: BoundStep, error: unknown): void {
    this.parts().stepFailed(step.planned, error);
    this.schedule.settle(step);
  }

  /** Called once, when no step is running and none will start. */
  private finish(): void {
    try {
      if (!this.isStopped) this.output = this.program.readOutput(this.values);
    } catch (error) {
      this.fail(error);
    }
    this.isStopped = this.isIdle = true;
    if (this.madeParts) this.madeParts.stepsEnded();
    else this.resolve(this.output);
  }
}
