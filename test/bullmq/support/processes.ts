import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { afterEach } from '@jest/globals';
import { Script } from './shop.js';

const running = new Set<ChildProcess>();
afterEach(() => running.forEach((child) => child.kill('SIGKILL')));

/** A dead worker is noticed within seconds, and a busy machine does not look like one. */
export const QUICK_RECOVERY = { lockDuration: 2_000, stalledInterval: 250 };

/** Starts a worker in a process of its own. */
export async function forkWorker(
  options: object,
  script = new Script(),
  program = 'shop-worker.js',
) {
  const path = fileURLToPath(new URL(program, import.meta.url));
  const child = fork(path, [JSON.stringify(options)], { silent: true, execArgv: [] });
  running.add(child);
  const exit = once(child, 'exit').finally(() => running.delete(child));
  const send = (message: object) => child.send(message, () => {});
  let output = '';
  for (const stream of [child.stdout!, child.stderr!])
    stream.on('data', (text) => (output += text));
  child.on('message', ({ question, call, firstSku }: Record<string, string>) => {
    if (question === undefined) return;
    script.play(call!, new AbortController().signal, firstSku).then(
      () => send({ question }),
      (error) => send({ question, error: error.message }),
    );
  });
  const failure = exit.then(() => Promise.reject(new Error(`The worker exited:\n${output}`)));
  await Promise.race([once(child, 'message'), failure]);

  return {
    script,
    lines: () => output.split('\n').filter(Boolean),
    waitFor: (id: string) => send({ waitFor: id }),
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
    kill: async () => void (child.kill('SIGKILL'), await exit),
    /** Closes the app, and gives the exit code once nothing keeps the process alive. */
    close: async () => (send({}), (await exit)[0]),
  };
}
