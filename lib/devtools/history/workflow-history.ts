import type { Observable } from 'rxjs';
import type { Workflow } from '../../container/workflow.js';
import type { WorkflowEvent } from '../../events/workflow-event.js';
import { uniqueNames } from '../../graph/plan.js';
import type { WorkflowDescription } from '../../inspect/description.js';
import { type RunEvent, RunRecord } from './run-record.js';

/** How many runs of each kind are kept. */
const KEPT = { running: 100, finished: 50, failed: 10 };
/** A workflow with more steps than this keeps fewer runs, in proportion. */
const STEPS_AT_FULL_SIZE = 500;
/** When there is no more room, a run that has been going this long gives way to a new one. */
const EVICTABLE_AFTER_MS = 60_000;

/** One workflow's totals since the app started, and a bounded number of its runs. */
export class WorkflowHistory {
  readonly totals = { finished: 0, failed: 0, duration: 0 };
  readonly cache = { hit: 0, stale: 0, miss: 0, refresh: 0, error: 0, near: 0 };
  // Each is by run id, oldest first.
  private readonly running = new Map<number, RunRecord>();
  private readonly finished = new Map<number, RunRecord>();
  /** Kept apart, or a busy route's successes would push a failure out before anyone saw it. */
  private readonly failed = new Map<number, RunRecord>();
  private described: WorkflowDescription | undefined = undefined;

  constructor(
    readonly name: string,
    private readonly workflow: Workflow,
  ) {
    workflow.events.events$.subscribe((event) => this.add(event));
  }

  /** Throws for a faulty workflow of a lazy module, which start-up has not checked. */
  get description(): WorkflowDescription {
    return (this.described ??= this.workflow.describe());
  }

  /** Newest first. */
  get runs(): RunRecord[] {
    const runs = new Map([...this.running, ...this.finished, ...this.failed]);
    return [...runs.values()].sort((a, b) => b.id - a.id);
  }

  find(id: number): RunRecord | undefined {
    return this.running.get(id) ?? this.finished.get(id) ?? this.failed.get(id);
  }

  limitOf(kind: keyof typeof KEPT): number {
    const share = Math.min(1, STEPS_AT_FULL_SIZE / this.description.steps.length);
    return Math.ceil(KEPT[kind] * share);
  }

  private add(event: WorkflowEvent): void {
    if ('runId' in event) return this.addToRun(event);
    const kind = event.type.slice('cache:'.length) as keyof typeof this.cache;
    this.cache[kind] += event.type === 'cache:error' ? 1 : event.count;
    if ('near' in event && event.near) this.cache.near += event.count;
  }

  private addToRun(event: RunEvent): void {
    if (event.type === 'run:start') return this.startTracking(new RunRecord(event));
    const run = this.find(event.runId);
    run?.add(event);
    if (event.type !== 'run:end') return;

    this.totals.finished++;
    this.totals.duration += event.duration;
    if (event.outcome === 'failure') this.totals.failed++;
    if (!run) return;
    this.running.delete(run.id);
    this.keep(run, 'finished');
    if (event.outcome === 'failure') this.keep(run, 'failed');
  }

  // If the oldest always gave way, then under heavy load no run would be seen to its end.
  private startTracking(run: RunRecord): void {
    if (this.running.size >= this.limitOf('running')) {
      const [oldest] = this.running.values();
      if (run.startedAt - oldest!.startedAt < EVICTABLE_AFTER_MS) return;
    }
    this.keep(run, 'running');
  }

  private keep(run: RunRecord, kind: keyof typeof KEPT): void {
    const runs = this[kind].set(run.id, run);
    if (runs.size > this.limitOf(kind)) runs.delete(runs.keys().next().value!);
  }
}

/** The history of each workflow of an app, those of lazy modules included. */
export class AppHistory {
  /** By name. Of two workflows with one name, the second is `Name#2`. */
  readonly workflows: WorkflowHistory[] = [];

  constructor(hosts$: Observable<{ readonly workflow: Workflow }>) {
    const unique = uniqueNames();
    hosts$.subscribe(({ workflow }) => {
      this.workflows.push(new WorkflowHistory(unique(workflow.name), workflow));
      this.workflows.sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
    });
  }
}
