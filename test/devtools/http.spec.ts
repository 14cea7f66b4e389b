import { createServer, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import { afterEach, describe, expect, it } from '@jest/globals';
import {
  Controller,
  type ExecutionContext,
  Get,
  Injectable,
  Param,
  Scope,
  VersioningType,
} from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { WorkflowDevtoolsModule } from 'nestjs-typed-workflow/devtools';
import { map } from 'rxjs';
import { component } from './graphs.js';
import { ADAPTERS, moduleOf, serve } from './serve.js';

const feature = (name: string, method = 'work', takes: string[] = []) =>
  moduleOf({
    imports: [TypedWorkflowModule.forFeature({ name })],
    providers: [component('Steps', { [method]: { takes } })],
  });
const appWith = (options?) => ({
  imports: [WorkflowDevtoolsModule.register(options), feature('Alpha'), feature('Beta', 'rest')],
});

@Injectable()
class Keys {
  readonly admin = 'open sesame';
}

@Injectable()
class KeyGuard {
  constructor(private readonly keys: Keys) {}

  canActivate(context: ExecutionContext) {
    return context.switchToHttp().getRequest().headers['x-key'] === this.keys.admin;
  }
}

@Injectable({ scope: Scope.REQUEST })
class PerRequestGuard extends KeyGuard {}

const KeysModule = moduleOf({ providers: [Keys], exports: [Keys] });

describe.each(Object.entries(ADAPTERS))('on %s', (_name, adapter) => {
  it('lists the workflows, and draws the first or the one asked for', async () => {
    const { get } = await serve(appWith(), { adapter });

    const first = await get('/workflows');
    expect(first.status).toBe(200);
    expect(first.html).toContain('href="?workflow=Beta"');
    expect(first.html).toContain('<title>Steps.work</title>');
    expect((await get('/workflows?workflow=Beta')).html).toContain('<title>Steps.rest</title>');
  });

  it('is not there unless it is imported', async () => {
    const { get } = await serve({ imports: [feature('Alpha')] }, { adapter });
    expect((await get('/workflows')).status).toBe(404);
  });

  it('lets the page run no script and load nothing', async () => {
    const { headers, html } = await (await serve(appWith(), { adapter })).get('/workflows');

    expect(headers.get('content-type')).toBe('text/html; charset=utf-8');
    expect(headers.get('cache-control')).toBe('no-store');
    expect(headers.get('content-security-policy')).toMatch(
      /^default-src 'none'; style-src 'sha256-[\w+/=]+'; img-src data:; /,
    );
    expect(html).not.toMatch(/<script|\ssrc=/);
  });

  it('is read-only', async () => {
    const { get } = await serve(appWith(), { adapter });
    for (const method of ['POST', 'PUT', 'PATCH', 'DELETE']) {
      expect((await get('/workflows', { method })).status).toBe(404);
    }
  });

  it.each(['admin/flows', '/admin/flows/'])('is at %s, with or without a slash', async (path) => {
    const { get } = await serve(appWith({ path }), { adapter });

    expect((await get('/admin/flows')).status).toBe(200);
    expect((await get('/admin/flows/?workflow=Beta')).text).toContain('Steps.rest');
    expect((await get('/admin/flows/more')).status).toBe(404);
    expect((await get('/workflows')).status).toBe(404);
  });

  it('can be at the root', async () => {
    const { get } = await serve(appWith({ path: '/' }), { adapter });
    expect((await get('/')).text).toContain('Steps.work');
  });

  it.each([
    ['api', undefined, ['/api', '/api/', '/api/?workflow=Alpha']],
    ['/api/', { exclude: ['health'] }, ['/api', '/api/']],
    ['api', { exclude: ['/'] }, ['/']],
    ['/', undefined, ['/']],
  ])('can be at the root of the global prefix %s, with %j', async (prefix, options, paths) => {
    const setUp = (app) => app.setGlobalPrefix(prefix, options);
    const { get } = await serve(appWith({ path: '/' }), { adapter, setUp });
    for (const path of paths) expect((await get(path)).text).toContain('Steps.work');
  });

  it("leaves the app's own routes under its path alone", async () => {
    @Controller('workflows')
    class OwnController {
      @Get(':id')
      one(@Param('id') id: string) {
        return `own ${id}`;
      }
    }
    const { get } = await serve({ ...appWith(), controllers: [OwnController] }, { adapter });

    expect((await get('/workflows/7')).html).toBe('own 7');
    expect((await get('/workflows/')).text).toContain('Steps.work');
  });

  it('is under the global prefix, and has no version', async () => {
    const setUp = (app) =>
      app
        .setGlobalPrefix('api')
        .enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
    const { get } = await serve(appWith(), { adapter, setUp });

    expect((await get('/api/workflows')).status).toBe(200);
    expect((await get('/api/workflows/')).status).toBe(200);
    expect((await get('/workflows')).status).toBe(404);
  });

  it('needs no version header', async () => {
    const setUp = (app) =>
      app.enableVersioning({ type: VersioningType.HEADER, header: 'v', defaultVersion: '1' });
    expect((await (await serve(appWith(), { adapter, setUp })).get('/workflows')).status).toBe(200);
  });

  it('is not changed by global interceptors and pipes', async () => {
    const envelope = { intercept: (_, next) => next.handle().pipe(map((data) => ({ data }))) };
    const setUp = (app) =>
      app.useGlobalInterceptors(envelope).useGlobalPipes({ transform: () => 0 });
    const { html } = await (
      await serve(appWith(), { adapter, setUp })
    ).get('/workflows?workflow=Beta');

    expect(html).toMatch(/^<!doctype html>.*Steps\.rest.*<\/html>$/s);
  });

  it.each([
    ['a class that injects', { guards: [KeyGuard], imports: [KeysModule] }],
    ['a request-scoped class', { guards: [PerRequestGuard], imports: [KeysModule] }],
    ['an instance', { guards: [{ canActivate: () => true }, new KeyGuard(new Keys())] }],
  ])('keeps every view behind a guard that is %s', async (_kind, options) => {
    const { get } = await serve(appWith(options), { adapter });

    for (const rest of ['', '/', '?workflow=Beta', '?workflow=Beta&run=1', '?workflow=None']) {
      const refused = await get(`/workflows${rest}`);
      expect(refused.status).toBe(403);
      expect(refused.html).not.toContain('Alpha');
      expect((await get(`/workflows${rest}`, { method: 'HEAD' })).status).toBe(403);
      const allowed = await get(`/workflows${rest}`, { headers: { 'x-key': 'open sesame' } });
      expect(allowed.text).toContain('Alpha');
    }
  });

  it('answers an unknown workflow or run with a page that helps', async () => {
    const { get } = await serve(appWith(), { adapter });

    const workflow = await get('/workflows?workflow=%3Ci%3EGamma&workflow=Beta');
    expect(workflow.status).toBe(404);
    expect(workflow.text).toContain('no workflow named “<i>Gamma”');
    expect(workflow.html).toContain('href="?workflow=Alpha"');
    for (const id of ['999999', '', '%3Ci%3E', '%E0%A4%A']) {
      const run = await get(`/workflows?workflow=Beta&run=${id}`);
      expect(run.status).toBe(404);
      expect(run.text).toMatch(/is not here\..* latest 50 runs and 10 failures.*Steps\.rest/);
      expect(run.html).not.toContain('<i>');
    }
  });
});

it("works with Fastify's own setting for trailing slashes", async () => {
  const adapter = () => new FastifyAdapter({ routerOptions: { ignoreTrailingSlash: true } });
  expect((await (await serve(appWith(), { adapter })).get('/workflows/')).status).toBe(200);
});

it('has links that work behind a proxy that rewrites the path', async () => {
  const { origin } = await serve(appWith());
  const proxy = createServer((from, to) => {
    if (!from.url!.startsWith('/ops/graphs')) return void to.writeHead(404).end();
    const url = origin + from.url!.replace('/ops/graphs', '/workflows');
    request(url, (answer) => answer.pipe(to.writeHead(answer.statusCode!))).end();
  });
  await new Promise<void>((resolve) => proxy.listen(0, '127.0.0.1', resolve));
  try {
    const address = `http://127.0.0.1:${(proxy.address() as AddressInfo).port}/ops/graphs`;
    const html = await (await fetch(address)).text();
    const links = [...html.matchAll(/<a [^>]*href="([^"#]+)"/g)].map(([, href]) => href!);
    expect(links).toContain('?workflow=Beta');
    for (const link of links) expect((await fetch(new URL(link, address))).status).toBe(200);
  } finally {
    proxy.closeAllConnections();
    proxy.close();
  }
});

describe('the list of workflows', () => {
  const devtools = () => WorkflowDevtoolsModule.register();

  it('says how to add one when it is empty', async () => {
    const { status, text } = await (await serve({ imports: [devtools()] })).get('/workflows');
    expect(status).toBe(200);
    expect(text).toContain('This app has no workflows Import TypedWorkflowModule.forFeature()');
  });

  it('tells two of one name apart', async () => {
    const { get } = await serve({
      imports: [feature('A', 'one'), feature('A', 'two'), devtools()],
    });

    expect((await get('/workflows?workflow=A')).text).toContain('Steps.one');
    expect((await get('/workflows')).html).toContain('href="?workflow=A%232"');
    expect((await get('/workflows?workflow=A%232')).text).toContain('Steps.two');
  });

  it('gains those of lazy modules, and says what is wrong with a faulty one', async () => {
    const { app, get } = await serve({ imports: [devtools()] });
    await app.get(LazyModuleLoader).load(() => feature('Late'));
    await app.get(LazyModuleLoader).load(() => feature('Faulty', 'work', ['Absent']));

    expect((await get('/workflows?workflow=Late')).text).toContain('Steps.work');
    const faulty = await get('/workflows?workflow=Faulty');
    expect(faulty.status).toBe(500);
    expect(faulty.text).toMatch(/Faulty cannot run.*Nothing produces Absent/);
  });
});

describe('in production', () => {
  const { NODE_ENV } = process.env;
  afterEach(() => void (process.env.NODE_ENV = NODE_ENV));

  it.each([undefined, { path: 'flows' }, { guards: [] }])(
    'does not start with %j',
    async (options) => {
      const app = appWith(options);
      process.env.NODE_ENV = 'production';

      await expect(serve(app)).rejects.toMatchObject({
        code: 'INVALID_OPTIONS',
        message: expect.stringContaining('Pass { guards: [YourGuard] }'),
      });
    },
  );

  it('starts with a guard', async () => {
    process.env.NODE_ENV = 'production';
    const { get } = await serve(appWith({ guards: [new KeyGuard(new Keys())] }));
    expect((await get('/workflows')).status).toBe(403);
  });
});

it.each([
  ['workflows', 'The options here are: path, guards, imports.'],
  [{ guard: [] }, 'Option "guard" of WorkflowDevtoolsModule.register() is unknown.'],
  [{ path: 7 }, 'It must be a path such as'],
  [{ path: 'flows/:id' }, 'is "flows/:id". It must be a path such as'],
  [{ path: '../flows' }, 'It must be a path such as'],
  [{ guards: KeyGuard }, 'It must be an array'],
  [{ guards: [undefined] }, 'each with a canActivate() method'],
  [{ guards: [Keys] }, 'is [Keys]. It must be an array of classes or objects'],
  [{ guards: [() => false] }, 'each with a canActivate() method'],
  [{ imports: KeysModule }, 'It must be an array of modules.'],
])('refuses the options %j', (options, message) => {
  expect(() => WorkflowDevtoolsModule.register(options as never)).toThrow(
    expect.objectContaining({ code: 'INVALID_OPTIONS', message: expect.stringContaining(message) }),
  );
});

it('says to call register() when the module is imported without it', async () => {
  await expect(serve({ imports: [WorkflowDevtoolsModule] })).rejects.toThrow(
    'Import WorkflowDevtoolsModule.register().',
  );
});

it('counts a run once in a hybrid app, where Nest may call the start-up hooks again', async () => {
  const server = { listen: (done) => done(), close() {}, addHandler() {} };
  const setUp = (app) =>
    app.connectMicroservice({ strategy: server }, { deferInitialization: true });
  const { app, get } = await serve(appWith(), { adapter: ADAPTERS.Fastify, setUp });
  await app.startAllMicroservices();
  await Promise.all(app.get(WorkflowRunner, { each: true }).map((runner) => runner.run()));

  expect((await get('/workflows/')).text).toContain('Workflows Alpha 1 run Beta 1 run Recent');
});
