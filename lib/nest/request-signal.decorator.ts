import type { ServerResponse } from 'node:http';
import { createParamDecorator, type ExecutionContext, HttpException } from '@nestjs/common';

/** An `HttpException`, so that Nest does not log a client's leaving as a fault of the server. */
class ClientClosedRequest extends HttpException {
  constructor() {
    super('The client closed the connection.', 499);
    this.name = 'AbortError';
  }
}

const signals = new WeakMap<object, AbortSignal>();

const decorator = createParamDecorator((_: unknown, context: ExecutionContext): AbortSignal => {
  if (context.getType() !== 'http') return new AbortController().signal;
  // Fastify wraps Node's response. Express extends it.
  const reply = context.switchToHttp().getResponse<ServerResponse & { raw?: ServerResponse }>();
  const response = reply.raw ?? reply;
  if (!signals.has(response)) signals.set(response, signalOf(response));
  return signals.get(response)!;
});

/**
 * Controller parameter: an `AbortSignal` that aborts when the client goes away.
 * Outside HTTP it never aborts.
 */
export function RequestSignal(): ParameterDecorator {
  return (target, method, index) => {
    decorator()(target, method, index);
    // With `validateCustomDecorators`, ValidationPipe would try to construct the declared class.
    const types = Reflect.getOwnMetadata('design:paramtypes', target, method!) as
      unknown[] | undefined;
    if (types) types[index] = Object;
  };
}

// The request's own `close` is no use: it comes as soon as a POST's body has been read.
function signalOf(response: ServerResponse): AbortSignal {
  const controller = new AbortController();
  const onClose = () => response.writableEnded || controller.abort(new ClientClosedRequest());
  if (response.destroyed || response.socket?.destroyed) onClose();
  else response.once('close', onClose);
  return controller.signal;
}
