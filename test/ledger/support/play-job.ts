// Plays a scenario as a job on a real Redis, as its operator: one worker at a time is on duty.
import { setTimeout } from 'node:timers/promises';
import { Queue } from 'bullmq';
import { HOUR } from '../../bullmq/support/flow.js';
import { uniqueName } from '../../bullmq/support/harness.js';
import { until } from '../../support/async.js';
import { startApp } from './app.js';
import { type Ending, faultsOf } from './judge.js';
import { type Caller, Ledger } from './ledger.js';
import { TODAY } from './libraries.js';
import { localWorkers, type StartWorker, type Worker } from './workers.js';
import { INPUT } from './workflows.js';

const ID = 'job';

/** One worker's time on duty. */
interface Shift extends Caller {
  worker?: Worker;
  isDead: boolean;
  hasLeft: boolean;
}

/** By default on today's code, with workers in this process. */
export async function playJob(
  scenario,
  redis,
  { library = TODAY, startWorker = localWorkers(redis, library) } = {},
) {
  const play = new JobPlay(scenario, { redis, library, startWorker });
  try {
    return await play.toTheEnd();
  } finally {
    await play.close();
  }
}

class JobPlay {
  private readonly ledger: Ledger;
  private readonly logs = [];
  private readonly pauses: string[];
  private readonly options;
  /** What an operator's dashboard would use. */
  private readonly bullMQ: Queue;
  private producer;
  private onDuty: Shift;

  constructor(
    private readonly scenario,
    private readonly stage: { redis; library; startWorker: StartWorker },
  ) {
    const { script, pauses, checkpoints } = scenario;
    this.ledger = new Ledger(script);
    this.pauses = [...pauses];
    this.options = { name: uniqueName(), connection: stage.redis.connection, checkpoints };
    this.bullMQ = new Queue(this.options.name, { connection: stage.redis.client });
  }

  async toTheEnd() {
    const { ledger, scenario, stage } = this;
    const { graph, attempts, retriesByHand } = scenario;
    this.producer = await startApp(graph, this.options, { library: stage.library, log() {} });
    await this.startWorker();
    await this.producer.queue.enqueue(INPUT, { id: ID, attempts, backoff: HOUR });

    const endings: Ending[] = [];
    for (;;) {
      await this.untilEnded();
      const { ending, faults } = await this.judge();
      endings.push(ending);
      const mayRetry = ending.error && endings.length <= retriesByHand;
      if (faults.length > 0 || !mayRetry) return { ledger, endings, faults };
      await this.pause();
      await this.bullMQ.retryJobs();
    }
  }

  async close(): Promise<void> {
    await this.dismissWorker();
    if (this.scenario.hasTimeouts) await this.untilQuiet();
    await this.producer?.close();
    await this.bullMQ.close();
  }

  /**
   * Calls that timed out can outlast their app. Nest's logger is global, so they would log into the
   * next play.
   */
  private async untilQuiet(): Promise<void> {
    const { ledger } = this;
    let callsWhenIdle: number | undefined;
    await until(() => {
      const before = callsWhenIdle;
      callsWhenIdle = ledger.callsInFlight === 0 ? ledger.entries.length : undefined;
      return callsWhenIdle !== undefined && callsWhenIdle === before;
    });
  }

  private async untilEnded(): Promise<void> {
    await until(async () => {
      if (this.onDuty.isDead) await this.replaceDeadWorker();
      const { state } = await this.producer.queue.status(ID);
      if (state !== 'delayed') return state !== 'waiting' && state !== 'active';
      await this.pause();
      await this.bullMQ.promoteJobs();
    });
  }

  /** A call that timed out can succeed after its job has ended, and is undone only then. */
  private async judge() {
    const { ledger, scenario } = this;
    for (let patience = scenario.hasTimeouts ? 500 : 0; ; patience--) {
      await until(() => ledger.callsInFlight === 0);
      const ending = await this.ending();
      const faults = faultsOf(ledger, ending);
      if (patience <= 0 || (faults.length === 0 && ledger.callsInFlight === 0))
        return { ending, faults };
      await setTimeout(10);
    }
  }

  private async ending(): Promise<Ending> {
    const { queue } = this.producer;
    const { state, error, failedUndos = [] } = await queue.status(ID);
    const receipts = state === 'completed' ? await queue.result(ID) : undefined;
    const { checkpoints, hasTimeouts: attemptsOverlap } = this.scenario;
    return { receipts, error, failedUndos, logs: this.logs, checkpoints, attemptsOverlap };
  }

  private async pause(): Promise<void> {
    const event = this.pauses.shift();
    if (event === 'cancelled') await this.producer.queue.cancel(ID);
    if (event !== 'new worker' || this.onDuty.isDead) return;
    await this.dismissWorker();
    await this.startWorker();
  }

  private async replaceDeadWorker(): Promise<void> {
    await this.dismissWorker();
    // Rather than wait for the lock to expire.
    await this.stage.redis.client.del(this.bullMQ.toKey(`id-${ID}:lock`));
    await this.startWorker();
  }

  private async dismissWorker(): Promise<void> {
    const shift = this.onDuty;
    if (!shift) return;
    shift.hasLeft = true;
    await shift.worker.close();
  }

  private async startWorker(): Promise<void> {
    const { graph, maxStalledCount } = this.scenario;
    const options = { ...this.options, worker: { maxStalledCount, stalledInterval: 20 } };
    const shift: Shift = {
      isDead: false,
      hasLeft: false,
      cancelJob: () => this.producer.queue.cancel(ID),
      async kill() {
        const worker = await starting;
        if (shift.isDead || shift.hasLeft) return;
        shift.isDead = true;
        await worker.kill();
      },
    };
    const starting = this.stage.startWorker(graph, options, {
      ask: (request) => this.ledger.answer(request, shift),
      // A dead worker in this process goes on logging until its app has closed.
      log: (line) => shift.isDead || this.logs.push(line),
    });
    shift.worker = await starting;
    this.onDuty = shift;
  }
}
