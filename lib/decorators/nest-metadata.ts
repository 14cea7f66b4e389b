// The keys under which Nest's decorators record things. They are spelt out, since the core imports
// nothing of Nest. test/nest/internals.spec.ts checks them against the real decorators.

/** What `@Inject()` and `@Optional()` record on a class. */
export const INJECTION_KEYS = {
  parameters: 'self:paramtypes',
  optionalParameters: 'optional:paramtypes',
  properties: 'self:properties_metadata',
  optionalProperties: 'optional:properties_metadata',
} as const;

/** By key: the decorator that records it. */
export const ENHANCER_KEYS = {
  __guards__: '@UseGuards',
  __interceptors__: '@UseInterceptors',
  __pipes__: '@UsePipes',
  __exceptionFilters__: '@UseFilters',
};

const RESOLVER = 'graphql:resolver_type';

/** These mark the classes and the methods to which Nest does apply enhancers. */
export const HANDLER_CLASS_KEYS = [
  '__controller__',
  '__entryProvider__',
  RESOLVER,
  'websockets:is_gateway',
];
export const HANDLER_METHOD_KEYS = [
  'path',
  RESOLVER,
  'microservices:pattern',
  'websockets:message_mapping',
];
