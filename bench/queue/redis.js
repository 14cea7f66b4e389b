import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';

/** Starts a redis-server on a free loopback port. It keeps nothing on disk. */
export async function startRedis() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await new Promise((resolve) => probe.close(resolve));

  const args = ['--bind', '127.0.0.1', '--port', `${port}`, '--save', '', '--dir', tmpdir()];
  const server = spawn('redis-server', args);
  let output = '';
  await new Promise((resolve, reject) => {
    const fail = (why) => reject(new Error(`The queue benchmark needs redis-server. ${why}`));
    server.stdout.on('data', (text) => (output += text).includes('Ready to accept') && resolve());
    server.once('error', (error) => fail(error.message));
    server.once('exit', () => fail(output));
  });
  return { connection: { host: '127.0.0.1', port }, stop: () => server.kill('SIGKILL') };
}
