// A queue whose job runs sub-workflows, on today's code or on a release.
import { Module } from '@nestjs/common';
import * as core from 'nestjs-typed-workflow';
import * as queues from 'nestjs-typed-workflow/bullmq';
import { startApp } from '../../support/app.js';
import { until } from '../../support/async.js';
import { HOUR } from './flow.js';
import { errorOf, uniqueName, withBullMQ } from './harness.js';

/**
 * One queue, with one job. `start(flowsOf)` is another app on it. `flowsOf(tw, runners)` gives each
 * workflow's members by its name, as `stepsOf` takes them, and `job` is the queue's. `runners` will
 * hold their runners. A workflow takes any input or none, and has no output.
 */
export function nestedOn({ connection, client }, shared = {}) {
  const place = { name: uniqueName(), connection, ...shared };
  const key = `bull:${place.name}:id-job`;

  async function start(flowsOf, { tw = { ...core, ...queues }, ...options } = {}) {
    const In = tw.token('In');
    const runners = {};
    const flows = Object.entries(flowsOf({ ...tw, In }, runners)).map(([name, members]) => {
      const takesInput = Object.values(members).some(({ params }) => params?.includes(In));
      class Flow extends tw.WorkflowRunner.for(takesInput ? { input: In } : {}) {}
      const imports = [tw.TypedWorkflowModule.forFeature({ runner: Flow, name })];
      @Module({ imports, providers: [componentOf(members, tw)] })
      class FlowModule {}
      return { name, Flow, FlowModule };
    });
    class Jobs extends tw.WorkflowQueue.for(flows.find(({ name }) => name === 'job').Flow) {}
    const app = await startApp({
      imports: [
        ...flows.map(({ FlowModule }) => FlowModule),
        tw.WorkflowQueueModule.forFeature({ queue: Jobs, worker: {}, ...place, ...options }),
      ],
    });
    for (const { name, Flow } of flows) runners[name] = app.get(Flow);
    const queue = app.get(Jobs);
    const enqueue = (job = {}) => queue.enqueue(undefined, { id: 'job', ...job });
    return {
      app,
      queue,
      enqueue,
      run: async (job?) => queue.result(await enqueue(job)),
      failure: () => errorOf(queue.result('job')),
      warnings: (text: string) =>
        app.logs.filter(({ level, message }) => level === 'warn' && message.includes(text)),
    };
  }

  return {
    ...place,
    key,
    start,
    /** Lets the job's first attempt fail on an app of its own, and leaves the job waiting. */
    async failOnce(flowsOf, options?, job = {}) {
      const { app, queue, enqueue } = await start(flowsOf, options);
      await enqueue({ attempts: 2, backoff: HOUR, ...job });
      await until(async () => (await queue.status('job')).state === 'delayed');
      await app.close();
      await withBullMQ(place, (other) => other.promoteJobs());
    },
    retryByHand: () => withBullMQ(place, (other) => other.retryJobs()),
    /** The library's fields of the job. */
    async fields() {
      const all = Object.entries<string>(await client.hgetall(key));
      return Object.fromEntries(all.filter(([name]) => /^tw:(?!progress)/.test(name)).sort());
    },
  };
}

function componentOf(members, { TwEntrypoint }) {
  class Steps {}
  for (const [name, member] of Object.entries(members)) {
    const { run, ...options } = member.run ? member : { run: member };
    Steps.prototype[name] = run;
    const descriptor = Object.getOwnPropertyDescriptor(Steps.prototype, name);
    if (run !== member) TwEntrypoint({ params: [], ...options })(Steps.prototype, name, descriptor);
  }
  return Steps;
}

/** A step that runs the workflow `name` with `parent`. */
export const calling = (tw, runners, name: string, input?: unknown, options = {}) => ({
  params: [tw.StepContext],
  run: (parent) => runners[name].run(input, { parent }),
  ...options,
});
