// A port stays unbound until its server starts, and again during an outage. If it came from
// `listen(0)`, another suite could be given it meanwhile. So each of jest's workers has a range of
// its own, below those that the system hands out.
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';

const PORTS_FOR_A_WORKER = 2_500;
const first = 11_000 + (Number(process.env.JEST_WORKER_ID ?? 0) % 8) * PORTS_FOR_A_WORKER;
let next = randomInt(PORTS_FOR_A_WORKER);

/** A port on loopback that nothing listens on. */
export async function freePort(): Promise<number> {
  for (let tries = 0; tries < 100; tries++) {
    const port = first + (next++ % PORTS_FOR_A_WORKER);
    if (await canListenOn(port)) return port;
  }
  throw new Error(`No free port was found from ${first} on.`);
}

async function canListenOn(port: number): Promise<boolean> {
  const server = createServer().listen(port, '127.0.0.1');
  try {
    await once(server, 'listening');
  } catch {
    return false;
  }
  await once(server.close(), 'close');
  return true;
}
