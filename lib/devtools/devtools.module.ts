import { type DynamicModule, Inject, Module, type NestModule, Optional } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { WorkflowError } from '../model/errors.js';
import { workflowHostsOf } from '../nest/workflow-host.js';
import { AppHistory } from './history/workflow-history.js';
import { checkDevtoolsOptions, checkGuarded, type DevtoolsOptions } from './options.js';
import { acceptTrailingSlash, type PageController, pageController } from './page.controller.js';

const CONTROLLER = Symbol('class of the page controller');

/** Serves a read-only page that draws the app's workflows and their recent runs. */
@Module({})
export class WorkflowDevtoolsModule implements NestModule {
  /** Import it once, anywhere. With `NODE_ENV=production` the app starts only if it has `guards`. */
  static register(options: DevtoolsOptions = {}): DynamicModule {
    checkDevtoolsOptions(options);
    const controller = pageController(options);
    const history = (app: ModulesContainer) => {
      // Not in register(), which can run before a configuration module has set NODE_ENV.
      checkGuarded(options);
      return new AppHistory(workflowHostsOf(app));
    };
    return {
      module: WorkflowDevtoolsModule,
      imports: options.imports ?? [],
      controllers: [controller],
      providers: [
        { provide: AppHistory, useFactory: history, inject: [ModulesContainer] },
        { provide: CONTROLLER, useValue: controller },
      ],
    };
  }

  constructor(
    @Inject(HttpAdapterHost) private readonly http: HttpAdapterHost,
    @Inject(ApplicationConfig) private readonly app: ApplicationConfig,
    @Optional() @Inject(CONTROLLER) private readonly controller: PageController,
  ) {
    if (controller) return;
    throw new WorkflowError(
      'INVALID_OPTIONS',
      'WorkflowDevtoolsModule was imported as it is. Import WorkflowDevtoolsModule.register().',
    );
  }

  /** Nest calls this once the adapter is known, and before it reads the routes. */
  configure(): void {
    acceptTrailingSlash(this.controller, this.http.httpAdapter, this.app);
  }
}
