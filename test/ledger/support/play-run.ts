// Plays a scenario as a run in this process, on jest's fake clock.
import { jest } from '@jest/globals';
import { singletons } from '../../run/kit.js';
import { watch } from '../../support/async.js';
import { ABORTED, faultsOf } from './judge.js';
import { Ledger } from './ledger.js';
import { INPUT, OUTERMOST, workflowsOf } from './workflows.js';

export async function playRun({ graph, script, abortAt }, library) {
  const ledger = new Ledger(script);
  const logs = captureLogs();
  const faults: string[] = [];
  const components = new Set<{ isDisposed?: boolean }>();
  const workflows = workflowsOf(graph, library, {
    runnerOf: (name) => runners.get(name),
    ask: (request, component) => {
      components.add(component);
      return ledger.answer(request, { isDead: false }).finally(() => {
        if (component.isDisposed) faults.push('A component was disposed while in use.');
      });
    },
  });
  const runners = new Map(workflows.map((workflow) => [workflow.name, build(workflow, library)]));

  const caller = new AbortController();
  if (abortAt !== undefined) setTimeout(() => caller.abort(new Error(ABORTED)), abortAt);
  let atEnd: { calls: number; inFlight: number };
  const run = watch(
    runners
      .get(OUTERMOST)
      .run(INPUT, { signal: caller.signal })
      .finally(() => (atEnd = { calls: ledger.entries.length, inFlight: ledger.callsInFlight })),
  );
  await jest.runAllTimersAsync();

  if (run.state === 'pending') faults.push('The run never ended.');
  else if (graph.waitForSteps && !hasBound(graph)) {
    const isOutlasted = atEnd.inFlight > 0 || atEnd.calls < ledger.entries.length;
    if (isOutlasted) faults.push('A call outlasted a run that waits for its steps.');
  }
  for (const { name, Steps } of workflows.filter(({ isPerRun }) => isPerRun)) {
    const isLeft = [...components].some((one) => one instanceof Steps && !one.isDisposed);
    if (isLeft) faults.push(`A component of ${name} was never disposed.`);
  }
  const ending = { receipts: run.value, error: run.error, failedUndos: failedUndosIn(logs), logs };
  return { ledger, endings: [ending], faults: [...faults, ...faultsOf(ledger, ending)] };
}

function build({ Steps, isPerRun, ...settings }, { TwContainerBuilder }) {
  const builder = new TwContainerBuilder();
  if (!isPerRun) builder.registerExternalDi(singletons);
  return builder.addComponents(Steps).build(settings);
}

const hasBound = ({ waitForSteps, steps }) =>
  typeof waitForSteps === 'number' || steps.some(({ inner }) => inner && hasBound(inner));

function captureLogs() {
  const logs: { level: string; message: string }[] = [];
  for (const level of ['warn', 'error'] as const) {
    jest
      .spyOn(console, level)
      .mockReset()
      .mockImplementation((message) => void logs.push({ level, message }));
  }
  return logs;
}

/** A run has no status, so it names them in its log. */
function failedUndosIn(logs) {
  const steps = logs.map(({ message }) =>
    message.match(/(\S+) of workflow \S+ could not be undone/),
  );
  return steps.flatMap((match) => (match ? { step: match[1] } : []));
}
