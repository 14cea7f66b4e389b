import { once } from 'node:events';
import { type ClientRequest, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterEach, beforeEach, describe, expect, test } from '@jest/globals';
import {
  Body,
  Controller,
  Get,
  type INestApplication,
  Inject,
  Injectable,
  NotFoundException,
  Post,
  Req,
  UseGuards,
  UsePipes,
  ValidationPipe,
} from '@nestjs/common';
import { ContextIdFactory, NestFactory, REQUEST } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import {
  RequestSignal,
  TwEntrypoint,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { nestModule, Page, ProductId } from '../graph/shop.js';
import { deferred, flush, until, watch } from '../support/async.js';

class PageWorkflow extends WorkflowRunner.for({ input: ProductId, output: Page }) {}
class CachedWorkflow extends WorkflowRunner.for({ input: ProductId, output: Page }) {}
class UserWorkflow extends WorkflowRunner.for({ output: Page }) {}

const scene = () => ({
  entered: deferred<AbortSignal>(),
  answer: deferred<Page>(),
  handed: deferred<AbortSignal>(),
  atGuard: deferred(),
  pastGuard: deferred<boolean>(),
  errors: [] as unknown[],
});
let now: ReturnType<typeof scene>;

@Injectable()
class PageSteps {
  @TwEntrypoint({ returns: Page })
  page(_id: ProductId, signal: AbortSignal): Promise<Page> {
    now.entered.resolve(signal);
    return now.answer.promise;
  }
}

@Injectable()
class UserSteps {
  constructor(@Inject(REQUEST) private readonly request: { headers: Record<string, string> }) {}

  @TwEntrypoint()
  page(): Page {
    return new Page(this.request.headers['x-user']);
  }
}

@Controller()
class PagesController {
  constructor(
    private readonly pages: PageWorkflow,
    private readonly cached: CachedWorkflow,
    private readonly users: UserWorkflow,
  ) {}

  @Get('page')
  get(@RequestSignal() signal: AbortSignal) {
    now.handed.resolve(signal);
    return this.pages.run(new ProductId(1), { signal });
  }

  @Post('page')
  post(@Body() _body: object, @RequestSignal() signal: AbortSignal) {
    return this.get(signal);
  }

  @Get('guarded')
  @UseGuards({ canActivate: () => (now.atGuard.resolve(), now.pastGuard.promise) })
  guarded(@RequestSignal() signal: AbortSignal) {
    return this.get(signal);
  }

  @Get('validated')
  @UsePipes(new ValidationPipe({ validateCustomDecorators: true, transform: true }))
  validated(@RequestSignal() signal: AbortSignal) {
    return { isSignal: signal instanceof AbortSignal, aborted: signal.aborted };
  }

  @Get('twice')
  async twice() {
    await this.cached.run(new ProductId(1));
    return this.cached.run(new ProductId(2));
  }

  @Get('user')
  user(@Req() request: object) {
    return this.users.run(undefined, { request });
  }
}

@Controller()
class ScopedController {
  constructor(
    private readonly users: UserWorkflow,
    _makesThisRequestScoped: UserSteps,
  ) {}

  @Get('joined')
  joined(@Req() request: object) {
    return this.users.run(undefined, { contextId: ContextIdFactory.getByRequest(request) });
  }
}

const AppModule = nestModule('AppModule', {
  imports: [
    { runner: PageWorkflow, include: [PageSteps] },
    { runner: CachedWorkflow, include: [PageSteps], cache: { ttl: 60_000 } },
    { runner: UserWorkflow, include: [UserSteps] },
  ].map((options) => TypedWorkflowModule.forFeature(options)),
  providers: [PageSteps, UserSteps],
  controllers: [PagesController, ScopedController],
});

describe.each([
  ['Express', () => new ExpressAdapter()],
  ['Fastify', () => new FastifyAdapter({ forceCloseConnections: false })],
])('on %s', (_, adapter) => {
  let app: INestApplication;
  let url: string;

  beforeEach(async () => {
    now = scene();
    const logger = { log() {}, warn() {}, error: (error) => now.errors.push(error) };
    app = await NestFactory.create(AppModule, adapter(), { logger, abortOnError: false });
    app.useGlobalPipes(new ValidationPipe({ transform: true, whitelist: true }));
    await app.listen(0, '127.0.0.1');
    url = await app.getUrl();
  });
  afterEach(() => app.close());

  function send(method: string, path: string, user = 'nobody'): ClientRequest {
    const headers = { 'content-type': 'application/json', 'x-user': user };
    const sent = request(`${url}/${path}`, { method, headers, agent: false });
    return sent.on('error', () => {}).end(method === 'POST' ? '{"a":1}' : undefined);
  }
  async function replyTo(sent: ClientRequest) {
    const [response] = await once(sent, 'response');
    return { status: response.statusCode, body: JSON.parse(await text(response)) };
  }
  const disconnected = () =>
    until(() => new Promise((done) => app.getHttpServer().getConnections((_, n) => done(n === 0))));

  describe.each(['GET', 'POST'])('@RequestSignal() in a %s', (method) => {
    test('aborts the steps when the client goes away, and logs no error', async () => {
      const sent = send(method, 'page');
      const signal = await now.entered.promise;
      await flush();
      expect(signal.aborted).toBe(false);

      sent.destroy();
      await once(signal, 'abort');
      await flush();
      expect(signal.reason).toMatchObject({ name: 'AbortError', status: 499 });
      expect(now.errors).toEqual([]);
    });

    test('never aborts for a client that waits for its answer', async () => {
      const reply = replyTo(send(method, 'page'));
      const signal = await now.handed.promise;
      await flush();
      now.answer.resolve(new Page('hello'));
      expect((await reply).body).toEqual({ value: 'hello' });
      await disconnected();
      expect(signal.aborted).toBe(false);
    });
  });

  test('@RequestSignal() has aborted already if the client left during a guard', async () => {
    const sent = send('GET', 'guarded');
    await now.atGuard.promise;
    sent.destroy();
    await disconnected();
    now.pastGuard.resolve(true);

    expect((await now.handed.promise).aborted).toBe(true);
    const entered = watch(now.entered.promise);
    await flush();
    expect(entered.state).toBe('pending');
  });

  test("a step's exception reaches Nest's filters", async () => {
    const reply = replyTo(send('GET', 'page'));
    await now.entered.promise;
    now.answer.reject(new NotFoundException('No such product'));
    expect(await reply).toMatchObject({ status: 404, body: { message: 'No such product' } });
  });

  test('the signal passes a pipe that validates custom decorators', async () => {
    const reply = await replyTo(send('GET', 'validated'));
    expect(reply).toEqual({ status: 200, body: { isSignal: true, aborted: false } });
  });

  test.each(['user', 'joined'])('components get their own request through /%s', async (path) => {
    const users = ['ada', 'bob', 'cy'];
    const replies = await Promise.all(users.map((user) => replyTo(send('GET', path, user))));
    expect(replies.map(({ body }) => body.value)).toEqual(users);
  });

  test.each(['page', 'twice'])('a request for /%s drains during app.close()', async (path) => {
    const pages = app.get(PageWorkflow);
    const reply = replyTo(send('GET', path));
    const signal = await now.entered.promise;
    const closing = app.close();
    await until(() => !app.getHttpServer().listening);
    expect(signal.aborted).toBe(false);

    now.answer.resolve(new Page('late'));
    expect(await reply).toEqual({ status: 200, body: { value: 'late' } });
    await closing;
    await expect(pages.run(new ProductId(1))).rejects.toMatchObject({ code: 'CLOSED' });
  });
});
