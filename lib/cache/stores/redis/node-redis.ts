// node-redis's three kinds of client, described by shape so that none has to be installed. All is
// public but `_execute`. test/cache/stores/internals.redis.spec.ts fails when an upgrade moves that.

interface Credentials {
  readonly username?: string;
  readonly password?: string;
}

interface NodeOptions {
  readonly url?: string;
  readonly socket?: object;
  readonly credentialsProvider?: { readonly type: string; credentials(): Promise<Credentials> };
}

/** The client for one server. */
export interface NodeClient {
  readonly isOpen: boolean;
  readonly isReady: boolean;
  readonly options?: NodeOptions;
  sendCommand(args: string[]): Promise<unknown>;
  duplicate(overrides: object): NodeClient;
  connect(): Promise<unknown>;
  destroy(): void;
  unref(): void;
  on(event: string, listener: (payload: unknown) => void): NodeClient;
}

export interface ClusterNode {
  /** `host:port`, as the cluster announces it. */
  readonly address: string;
}

export interface ClusterClient {
  readonly isOpen: boolean;
  readonly masters: ClusterNode[];
  readonly slots: ({ master: ClusterNode; replicas?: unknown[] } | undefined)[];
  sendCommand(
    key: string,
    isReadonly: false,
    args: string[],
    options?: { abortSignal: AbortSignal },
  ): Promise<unknown>;
  nodeClient(node: ClusterNode): Promise<NodeClient>;
}

export interface SentinelClient {
  readonly isOpen: boolean;
  sendCommand(isReadonly: false, args: string[]): Promise<unknown>;
  getMasterNode(): { host: string; port: number } | undefined;
  getReplicaNodes(): Map<unknown, number>;
  _execute?<T>(isReadonly: false, use: (client: NodeClient) => T): Promise<T>;
}

export type RedisClient = NodeClient | ClusterClient | SentinelClient;

/** The installed node-redis cannot do what was asked, so there is no use in trying again. */
export class UnsupportedClientError extends Error {}

export const isCluster = (client: RedisClient): client is ClusterClient => 'slots' in client;
export const isSentinel = (client: RedisClient): client is SentinelClient =>
  'getMasterNode' in client;

/** No public member of a Sentinel client gives the options with which it connects to a server. */
export function primaryOf(sentinel: SentinelClient): Promise<NodeClient> {
  if (typeof sentinel._execute === 'function') return sentinel._execute(false, (node) => node);
  throw new UnsupportedClientError(
    "this version of @redis/client does not show a Sentinel client's connection to its primary. " +
      'Install @redis/client 5.12.',
  );
}

/** A new client with the same settings and user, which does not reconnect once it is cut off. */
export function duplicateOf(
  client: NodeClient,
  overrides: { socket?: object; [option: string]: unknown },
): NodeClient {
  const { options = {} } = client;
  return client.duplicate({
    ...withAnyPassword(options),
    clientSideCache: undefined,
    maintNotifications: 'disabled',
    ...overrides,
    socket: { ...options.socket, ...overrides.socket, reconnectStrategy: false },
  });
}

export function destroy(client: NodeClient): void {
  if (client.isOpen) client.destroy();
}

/**
 * Under RESP3, node-redis does not log in as a user who has no password. Redis accepts any password
 * for such a user, so this makes one up.
 */
function withAnyPassword({ url, credentialsProvider: provider }: NodeOptions): NodeOptions {
  if (provider?.type !== 'async-credentials-provider') return {};
  const credentials = async () => {
    const given = await provider.credentials();
    return given.username && !given.password ? { ...given, password: 'none' } : given;
  };
  return {
    credentialsProvider: { type: provider.type, credentials },
    // A user in the URL would take the provider's place.
    url: url && Object.assign(new URL(url), { username: '', password: '' }).href,
  };
}
