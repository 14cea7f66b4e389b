import { fork } from 'node:child_process';
import { once } from 'node:events';

/** A cached workflow in a process of its own, on the built package. */
export class Replica {
  private readonly child;
  private readonly answers = [];
  private readonly heard: string[] = [];

  constructor(options) {
    const script = new URL('replica-process.js', import.meta.url);
    this.child = fork(script, [JSON.stringify(options)], { execArgv: [] });
    this.child.on('message', ({ type, id, value }) =>
      type ? this.heard.push(type) : this.answers[id](value),
    );
  }

  /** How often it has begun a `run`, or had a cache event of this type. */
  count(type: string): number {
    return this.heard.filter((heard) => heard === type).length;
  }

  call(command: string, ...args) {
    return new Promise((resolve) => {
      this.child.send({ id: this.answers.push(resolve) - 1, command, args });
    });
  }

  async kill() {
    if (this.child.kill('SIGKILL')) await once(this.child, 'exit');
  }
}
