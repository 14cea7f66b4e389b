import type { WorkflowDescription } from '../../inspect/description.js';
import { edgesOf } from '../../inspect/edges.js';
import { TwPriority } from '../../model/step-options.js';
import { hasRun, type RunRecord, type StepRecord } from './run-record.js';

/** A synchronous step that is quicker than this is not blamed for holding up others. */
const NOTICEABLE_MS = 1;

/** What a step waited for last, before it could start. */
export interface Wait {
  /** The index of the step whose end let it start. */
  readonly on: number;
  readonly for: 'value' | 'phase' | 'slot' | 'exclusive' | 'thread';
}

/** By step index. A step that started at once, or never, has none. */
export function waitsOf(description: WorkflowDescription, run: RunRecord): Map<number, Wait> {
  const { steps, concurrency = Infinity } = description;
  // A step that was restored from a checkpoint took no time, so no other waited for it.
  const records = steps
    .map(({ name }) => run.steps.get(name))
    .map((record) => (record?.state === 'restored' ? undefined : record));
  const producers = steps.map((): number[] => []);
  for (const { from, to } of edgesOf(description)) {
    if (typeof from === 'number' && typeof to === 'number') producers[to]!.push(from);
  }
  // A skipped step counts as ending when its sources did. Otherwise it would seem to have waited
  // for the branch that ran in its place.
  const skipEnds = new Map<number, number>();
  const endOf = (step: number) => skipEnds.get(step) ?? records[step]?.end?.order ?? -1;

  // Replays the run, and notes the latest step to have held others up in each way.
  const waits = new Map<number, Wait>();
  const latest: {
    ended?: number;
    phase?: number;
    slot?: number;
    exclusive?: number;
    thread?: number;
  } = {};
  let phase: TwPriority | undefined;
  let running = 0;
  for (const { step, isStart } of inOrder(records)) {
    const { start, end } = records[step]!;
    if (!isStart) {
      if (phase === TwPriority.Exclusive) latest.exclusive = step;
      if (running-- >= concurrency) latest.slot = step;
      if (end!.at - start.at >= NOTICEABLE_MS) latest.thread = step;
      latest.ended = step;
      continue;
    }
    if (steps[step]!.phase !== phase) latest.phase = latest.ended;
    phase = steps[step]!.phase;
    running++;

    // Of several reasons to wait for the same step, the first is the one to give.
    const reasons = [
      ...producers[step]!.map((on) => ({ on, for: 'value' }) as const),
      ...(['phase', 'exclusive', 'slot', 'thread'] as const).map((why) => ({
        on: latest[why],
        for: why,
      })),
    ];
    let last = -1;
    for (const { on, for: why } of reasons) {
      if (on === undefined || endOf(on) <= last || endOf(on) > start.order) continue;
      last = endOf(on);
      waits.set(step, { on, for: why });
    }
    if (records[step]!.skip) skipEnds.set(step, last);
  }
  return waits;
}

function inOrder(records: readonly (StepRecord | undefined)[]) {
  const timestamps = records.flatMap((record, step) => [
    ...(record ? [{ step, isStart: true, order: record.start.order }] : []),
    ...(record?.end ? [{ step, isStart: false, order: record.end.order }] : []),
  ]);
  return timestamps.sort((a, b) => a.order - b.order);
}

/** The indexes of the steps that, each waiting for the one before, made the run as long as it was. */
export function criticalPath(
  { steps }: WorkflowDescription,
  run: RunRecord,
  waits: ReadonlyMap<number, Wait>,
): Set<number> {
  const last = lastStepOf(run);
  const path = new Set<number>();
  let step = steps.findIndex(({ name }) => name === last);
  for (; step !== -1; step = waits.get(step)?.on ?? -1) path.add(step);
  return path;
}

/** The step that the run was waiting for when it ended, or is waiting for now. */
function lastStepOf(run: RunRecord): string | undefined {
  const runEnd = run.end?.order ?? Infinity;
  const endOf = ([, { end }]: [string, StepRecord]) => end?.order ?? Infinity;
  const steps = [...run.steps].filter(([, record]) => hasRun(record));
  const unfinished = steps.find((step) => endOf(step) >= runEnd);
  const last = steps
    .filter((step) => endOf(step) < runEnd && step[1].state !== 'aborted')
    .sort((a, b) => endOf(a) - endOf(b))
    .at(-1);
  const endedIt = run.end !== undefined && last?.[1].state === 'failed' && !last[1].isSettled;
  return (endedIt ? last : (unfinished ?? last))?.[0];
}
