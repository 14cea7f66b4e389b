import { afterEach } from '@jest/globals';
import { type INestApplication, Module, type ModuleMetadata } from '@nestjs/common';
import { type AbstractHttpAdapter, NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { WorkflowDevtoolsModule } from 'nestjs-typed-workflow/devtools';

export const ADAPTERS = {
  Express: () => new ExpressAdapter(),
  Fastify: () => new FastifyAdapter(),
};

const open: INestApplication[] = [];
afterEach(() => Promise.all(open.splice(0).map((app) => app.close())));

export function moduleOf(metadata: ModuleMetadata) {
  @Module(metadata)
  class AppModule {}
  return AppModule;
}

/** Serves an app on a free loopback port, and closes it after the test. */
export async function serve(
  metadata: ModuleMetadata,
  {
    adapter = ADAPTERS.Express as () => AbstractHttpAdapter,
    setUp = (_app: INestApplication): unknown => 0,
  } = {},
) {
  const options = { logger: false as const, abortOnError: false, forceCloseConnections: true };
  const app = await NestFactory.create(moduleOf(metadata), adapter(), options);
  open.push(app);
  setUp(app);
  await app.listen(0, '127.0.0.1');
  const origin = `http://127.0.0.1:${app.getHttpServer().address().port}`;
  const get = async (path: string, init?: RequestInit) => {
    const response = await fetch(origin + path, init);
    const html = await response.text();
    return { status: response.status, headers: response.headers, html, text: textOf(html) };
  };
  return { app, origin, get };
}

/** Serves the page for one workflow of these components. */
export async function serveWorkflow(components, options = {}) {
  const served = await serve({
    imports: [
      TypedWorkflowModule.forFeature({ name: 'Flow', ...options }),
      WorkflowDevtoolsModule.register(),
    ],
    providers: components,
  });
  const runner = served.app.get<WorkflowRunner>(WorkflowRunner);
  const runIds = async () => {
    const list = /<nav class="runs".*?<\/nav>/s.exec((await served.get('/workflows')).html)![0];
    return [...list.matchAll(/run=(\d+)/g)].map(([, id]) => Number(id));
  };
  const openRun = async (id?: number) => {
    const page = await served.get(`/workflows?workflow=Flow&run=${id ?? (await runIds())[0]}`);
    return { ...page, rows: rowsOf(page.html) };
  };
  return { ...served, runner, runIds, openRun };
}

/** What a reader sees of some HTML. */
export function textOf(html: string): string {
  return html
    .replace(/<style>.*?<\/style>|<\/?(b|wbr|a|code)\b[^>]*>/gs, '')
    .replace(/<[^>]*>/g, ' ')
    .replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code))
    .replace(/\s+/g, ' ')
    .trim();
}

/** The text of each row of the waterfall, by the method of its step. `◆` marks the critical path. */
function rowsOf(html: string): Record<string, string> {
  const list = /<ol class="waterfall">(.*?)<\/ol>/s.exec(html)?.[1] ?? '';
  const rows = list.split(/(?=<li id="step-)/).map(textOf);
  return Object.fromEntries(
    rows.flatMap((row) => (row ? [/\.(\S+) (.*)/.exec(row)!.slice(1)] : [])),
  );
}
