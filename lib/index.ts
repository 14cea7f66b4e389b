export { WorkflowError, WorkflowGraphError } from './model/errors.js';
export { ModelWrapper } from './model/model-wrapper.js';
export { Option } from './model/option.js';
export type { CacheOptions } from './model/cache-options.js';
export type { RunOptions, SharedSettings, WorkflowSettings } from './model/settings.js';
export type { WorkflowContext } from './model/context.js';
export { Results } from './model/results.js';
export { StepContext } from './model/step-context.js';
export type { ValueCodec } from './model/value-codec.js';
export { allOf, each, firstOf, maybe, optional, resultOf, settled } from './model/sources.js';
export type { NamedOutput, Source } from './model/sources.js';
export { listOf, mapOf, token } from './model/types.js';
export type { TwEach, TwOptional, TwToken, TwType } from './model/types.js';

export { TwConstraint } from './decorators/constraint.decorator.js';
export { TwEntrypoint } from './decorators/entrypoint.decorator.js';
export { TwInject } from './decorators/inject.decorator.js';
export { TwParam } from './decorators/param.decorator.js';
export { TwPriority } from './model/step-options.js';

export type { WorkflowEvent } from './events/workflow-event.js';
export type { WorkflowDescription } from './inspect/description.js';

export { TwContainerBuilder } from './container/container-builder.js';
export type { IResolver, IScopedResolver } from './container/resolver.js';
export { WorkflowCache } from './container/workflow-cache.js';
export { WorkflowRunner } from './container/workflow-runner.js';

export { RequestSignal } from './nest/request-signal.decorator.js';
export { TypedWorkflowModule } from './nest/typed-workflow.module.js';
