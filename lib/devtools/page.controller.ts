import {
  Controller,
  Get,
  Inject,
  Req,
  RequestMethod,
  Res,
  type Type,
  UseGuards,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import { type AbstractHttpAdapter, type ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import { AppHistory } from './history/workflow-history.js';
import type { DevtoolsOptions } from './options.js';
import { pageFor } from './page/page.js';

export type PageController = Type & { readonly isAtRoot: boolean };

type RouterSettings = { ignoreTrailingSlash?: boolean };
type Fastify = { initialConfig: RouterSettings & { routerOptions?: RouterSettings } };

/**
 * One route serves every view, chosen by the query. So the guards cover all of it, and links that
 * are only a query work under any prefix and behind any proxy.
 */
export function pageController({
  path = 'workflows',
  guards = [],
}: DevtoolsOptions): PageController {
  @Controller({ path, version: VERSION_NEUTRAL })
  @UseGuards(...guards)
  class WorkflowDevtoolsController {
    static readonly isAtRoot = path === '' || path === '/';

    constructor(
      @Inject(AppHistory) private readonly history: AppHistory,
      @Inject(HttpAdapterHost) private readonly http: HttpAdapterHost,
    ) {}

    // With the bare request and response, the app's pipes and interceptors have nothing to change.
    @Get()
    show(@Req() { url }: { url: string }, @Res() response: unknown): void {
      const query = new URLSearchParams(/\?.*/s.exec(url)?.[0]);
      const { status, headers, body } = pageFor(this.history, query);
      const { httpAdapter } = this.http;
      for (const [name, value] of Object.entries(headers)) {
        httpAdapter.setHeader(response, name, value);
      }
      httpAdapter.reply(response, body, status);
    }
  }
  return WorkflowDevtoolsController;
}

/** Express ignores a trailing slash. Fastify needs a route for it, unless it is told to ignore it. */
export function acceptTrailingSlash(
  controller: PageController,
  adapter: AbstractHttpAdapter,
  app: ApplicationConfig,
): void {
  if (adapter.getType() !== 'fastify' || (controller.isAtRoot && !isRootPrefixed(app))) return;
  const config = adapter.getInstance<Fastify>().initialConfig;
  if (config.ignoreTrailingSlash || config.routerOptions?.ignoreTrailingSlash) return;
  const prototype = controller.prototype as object;
  // Nest strips one slash from the end of a route.
  Get(['/', '//'])(prototype, 'show', Object.getOwnPropertyDescriptor(prototype, 'show')!);
}

function isRootPrefixed(app: ApplicationConfig): boolean {
  const { exclude = [] } = app.getGlobalPrefixOptions();
  const isExcluded = exclude.some(
    ({ pathRegex, requestMethod }) =>
      [RequestMethod.ALL, RequestMethod.GET].includes(requestMethod) && pathRegex.test('/'),
  );
  return /[^/]/.test(app.getGlobalPrefix()) && !isExcluded;
}
