// Two kinds of worker that can be killed: a cheap one in this process, and a process of its own.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { useRedis } from '../../bullmq/support/harness.js';
import { RedisProxy } from '../../support/redis-proxy.js';
import { startApp } from './app.js';

export interface Worker {
  /** From the moment of the call, the worker can reach nothing. */
  kill(): Promise<void>;
  close(): Promise<void>;
}

/** `host` has the `ask` and `log` of `startApp`. */
export type StartWorker = (graph, options, host) => Promise<Worker>;

// Nest's logger is global, so a dead worker's app must close before the next one starts. With no
// Redis that would take `redisTimeout`, and a short one would fail live workers on a busy machine.
// So a dead worker is given a Redis that has none of its jobs.
const elsewhere = useRedis();

/** Workers in this process. One that is cut off from Redis and the gateway is as good as dead. */
export function localWorkers(redis, library): StartWorker {
  return async (graph, options, host) => {
    const proxy = await RedisProxy.start(redis.server);
    const connection = { url: proxy.url, disconnectTimeout: 0, retryStrategy: () => 10 };
    const app = await startApp(graph, { ...options, connection }, { library, ...host });
    return {
      kill: async () => proxy.divertTo(elsewhere.server),
      close: () => app.close().then(() => proxy.stop()),
    };
  };
}

/** Workers on the built package, ended by SIGKILL. A process that survives serves the next. */
export function forkedWorkers(): StartWorker & Disposable {
  const program = fileURLToPath(new URL('worker-process.js', import.meta.url));
  let child: ChildProcess | undefined;

  async function start(graph, options, { ask, log }) {
    const own = (child ??= fork(program, { execArgv: [] }));
    const send = (message: object) => own.send(message, () => {});
    const order = (message: object) => (send(message), once(own, 'done'));
    own.removeAllListeners('message').on('message', ({ id, request, line }) => {
      if (line) return log(line);
      if (!request) return own.emit('done');
      ask(request).then(
        (answer) => send({ id, answer }),
        ({ message }) => send({ id, error: message }),
      );
    });
    await order({ start: { graph, options } });
    let exit: Promise<unknown> | undefined;
    return {
      async kill() {
        child = undefined;
        own.kill('SIGKILL');
        await (exit = once(own, 'exit'));
      },
      close: async () => void (await (exit ?? order({ close: true }))),
    };
  }
  return Object.assign(start, { [Symbol.dispose]: () => void child?.kill('SIGKILL') });
}
