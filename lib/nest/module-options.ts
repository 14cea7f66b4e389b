import type { WorkflowRunner } from '../container/workflow-runner.js';
import type { Prune, WorkflowSettings } from '../model/settings.js';
import type { OutputSources } from '../model/sources.js';
import type { Slots } from '../model/types.js';
import type { Class } from '../support/classes.js';
import type { AsyncOptions } from './async-options.js';

type Signature =
  | {
      /** The type of what `run()` takes, or a tuple of them. */
      input?: Slots;
      /** The source of what `run()` gives, or a tuple of them. */
      output?: OutputSources;
      runner?: never;
    }
  | {
      /** A class made with `WorkflowRunner.for`, to export in place of `WorkflowRunner`. */
      runner: Class<WorkflowRunner>;
      input?: never;
      output?: never;
    };

/** What a workflow is, which is known before any configuration has been read. */
export type WorkflowIdentity = Signature & {
  /** For messages, events and a store's keys. Default: the runner class's, else the module's. */
  name?: string;
  /** Modules and provider classes whose steps to take. Default: the importing module, or none if the runner class has the steps. */
  include?: readonly Class[];
  /** Drops the steps that the output does not need. */
  prune?: Prune;
};

/** Options of `TypedWorkflowModule.forFeature`. */
export type WorkflowOptions = WorkflowIdentity & WorkflowSettings;

/** What `useClass` and `useExisting` name. */
export interface SettingsFactory<Settings> {
  createWorkflowSettings(): Settings | Promise<Settings>;
}

/** Where `forRootAsync` and `forFeatureAsync` get their settings. */
export type AsyncSettings<Settings> = AsyncOptions<Settings, SettingsFactory<Settings>>;

/** Options of `TypedWorkflowModule.forFeatureAsync`. */
export type WorkflowAsyncOptions = WorkflowIdentity & AsyncSettings<WorkflowSettings>;
