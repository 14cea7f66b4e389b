import { type ChildProcess, execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chown, mkdtemp, realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { findProgram, PROGRAMS } from './programs.js';
import { freePort } from './free-port.js';

/** Postgres refuses to run as root, so root runs it as `nobody`. */
function serverUser(): { uid: number; gid: number } | undefined {
  if (process.getuid?.() !== 0) return undefined;
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody']));
  return { uid: id('-u'), gid: id('-g') };
}

/** A Postgres server of the test's own, on loopback, whose data is deleted when it stops. */
export class PostgresServer {
  private constructor(
    readonly port: number,
    private readonly process: ChildProcess,
    private readonly folder: string,
  ) {}

  static async start(): Promise<PostgresServer> {
    const postgres = await realpath(findProgram(PROGRAMS.postgres)!);
    const folder = await mkdtemp(join(tmpdir(), 'postgres-'));
    const user = serverUser();
    if (user) await chown(folder, user.uid, user.gid);
    const options = { ...user, cwd: folder };

    const initdb = ['-D', folder, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale'];
    await promisify(execFile)(join(dirname(postgres), 'initdb'), [...initdb, '--no-sync'], options);

    // -F: no fsync. An empty -k: no Unix socket.
    const port = await freePort();
    const args = ['-D', folder, '-h', '127.0.0.1', '-p', `${port}`, '-k', '', '-F'];
    const child = spawn(postgres, args, options);
    let output = '';
    await new Promise<void>((resolve, reject) => {
      child.stderr.on('data', (text) => (output += text).includes('ready to accept') && resolve());
      child.once('error', reject);
      child.once('exit', () => reject(new Error(`postgres did not start:\n${output}`)));
    });
    return new PostgresServer(port, child, folder);
  }

  get url(): string {
    return `postgres://postgres@127.0.0.1:${this.port}/postgres`;
  }

  async stop(): Promise<void> {
    // SIGTERM waits for clients to leave. A pool that has ended may still be closing its sockets,
    // and would throw if they were cut. SIGINT cuts those that nobody closes.
    const cutConnections = setTimeout(() => this.process.kill('SIGINT'), 2_000);
    if (this.process.kill('SIGTERM')) await once(this.process, 'exit');
    clearTimeout(cutConnections);
    await rm(this.folder, { recursive: true, force: true });
  }
}
