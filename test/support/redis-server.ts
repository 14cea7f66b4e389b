import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createClient } from '@keyv/redis';
import { freePort } from './free-port.js';

/** A redis-server of the test's own, on loopback, that leaves nothing on disk. */
export class RedisServer {
  private process: ChildProcess | undefined;
  private dir: string | undefined;

  private constructor(readonly port: number) {}

  /** Has an address, but is not running yet. */
  static async reserve(): Promise<RedisServer> {
    return new RedisServer(await freePort());
  }

  static async start(...options: string[]): Promise<RedisServer> {
    return (await RedisServer.reserve()).start(...options);
  }

  get url(): string {
    return `redis://127.0.0.1:${this.port}`;
  }

  /** `options` are lines of redis.conf. With one that starts with "sentinel", it is a Sentinel. */
  async start(...options: string[]): Promise<this> {
    const dir = (this.dir ??= mkdtempSync(join(tmpdir(), 'typed-workflow-redis-')));
    const isSentinel = options.some((line) => line.startsWith('sentinel'));
    const config = join(dir, 'redis.conf');
    const lines = ['bind 127.0.0.1', `port ${this.port}`, 'save ""', `dir "${dir}"`, ...options];
    writeFileSync(config, lines.join('\n'));
    const child = (this.process = spawn(
      'redis-server',
      isSentinel ? [config, '--sentinel'] : [config],
    ));
    let output = '';
    await new Promise<void>((resolve, reject) => {
      child.stdout.on(
        'data',
        (text) => /Ready to accept|\+monitor/.test((output += text)) && resolve(),
      );
      child.once('error', reject);
      child.once('exit', () => reject(new Error(`redis-server did not start:\n${output}`)));
    });
    return this;
  }

  /** Sends one command, on a connection of its own. */
  async command(...args: (string | number)[]): Promise<never> {
    const client = createClient({ url: this.url, socket: { reconnectStrategy: false } });
    await client.on('error', () => {}).connect();
    try {
      return await client.sendCommand(args.map(String));
    } finally {
      if (client.isOpen) client.destroy();
    }
  }

  freeze(): void {
    this.process!.kill('SIGSTOP');
  }

  thaw(): void {
    this.process!.kill('SIGCONT');
  }

  async kill(): Promise<void> {
    const child = this.process;
    this.process = undefined;
    if (child?.kill('SIGKILL')) await once(child, 'exit');
    if (this.dir) rmSync(this.dir, { recursive: true, force: true });
    this.dir = undefined;
  }
}
