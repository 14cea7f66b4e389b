import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

interface Link {
  readonly sockets: [client: Socket, server: Socket];
  isTracking: boolean;
}

/** Stands between one replica and a Redis on loopback, to count, hold up or cut what passes. */
export class RedisProxy {
  /** What the client has sent, a piece for each write. Connections that track keys are left out. */
  readonly sent: string[] = [];
  private loses: string | undefined;
  private readonly links = new Set<Link>();
  private readonly server = createServer((client) => this.link(client));

  private constructor(private target: number) {}

  static async start(target: { port: number }): Promise<RedisProxy> {
    const proxy = new RedisProxy(target.port);
    await once(proxy.server.listen(0, '127.0.0.1'), 'listening');
    return proxy;
  }

  get url(): string {
    return `redis://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  get trackingConnections(): number {
    return [...this.links].filter(({ isTracking }) => isTracking).length;
  }

  /** Keeps Redis's announcements and heartbeats from the client. Returns how to let them through. */
  holdTracking(): () => void {
    const held = [...this.links].filter(({ isTracking }) => isTracking);
    for (const { sockets } of held) sockets[1].pause();
    return () => held.forEach(({ sockets }) => sockets[1].resume());
  }

  /** The next command with this text reaches Redis, but the link is cut in place of its answer. */
  loseAnswerTo(text: string): void {
    this.loses = text;
  }

  cut(which: 'all' | 'tracking' = 'all'): void {
    for (const { sockets, isTracking } of this.links) {
      if (which === 'all' || isTracking) sockets.forEach((socket) => socket.destroy());
    }
  }

  /** Cuts every connection, and leads those that are made from now on to another Redis. */
  divertTo({ port }: { port: number }): void {
    this.target = port;
    this.cut();
  }

  async stop(): Promise<void> {
    this.cut();
    await once(this.server.close(), 'close');
  }

  private link(client: Socket): void {
    const server = connect(this.target, '127.0.0.1');
    const link: Link = { sockets: [client, server], isTracking: false };
    this.links.add(link);
    client.on('data', (data) => {
      link.isTracking ||= data.includes('TRACKING');
      if (!link.isTracking) this.sent.push(String(data));
      if (this.loses && data.includes(this.loses)) {
        this.loses = undefined;
        server.removeAllListeners('data').once('data', () => client.destroy());
      }
      server.write(data);
    });
    server.on('data', (data) => client.write(data));
    for (const socket of link.sockets) {
      socket.setNoDelay().on('error', () => {});
      socket.on('close', () => {
        link.sockets.forEach((each) => each.destroy());
        this.links.delete(link);
      });
    }
  }
}
