import type { DiscoveryService, ModulesContainer } from '@nestjs/core';
import type { Provider } from './providers.js';

export type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;

/** What a Nest application holds, and who can see what. */
export class AppView {
  constructor(
    private readonly discovery: DiscoveryService,
    readonly container: ModulesContainer,
    /** In a preview, Nest makes none of the providers. */
    readonly isPreview = false,
  ) {}

  get modules(): NestModule[] {
    return [...this.container.values()];
  }

  providersOf(modules: readonly NestModule[] = this.modules): Provider[] {
    return this.discovery.getProviders({}, [...modules]);
  }

  importersOf(module: NestModule): NestModule[] {
    return this.modules.filter(({ imports }) => imports.has(module));
  }
}

/** The provider that a constructor in one of these modules would be given for the token. */
export function visibleFrom(modules: readonly NestModule[], token: unknown): Provider | undefined {
  const find = (module: NestModule) => module.providers.get(token as string);
  const own = modules.map(find).find(Boolean);
  if (own) return own;
  const reached = new Set(modules.flatMap(({ imports }) => [...imports]));
  for (const module of reached) {
    const provider = module.exports.has(token as string) && find(module);
    if (provider) return provider;
    for (const next of module.imports) if (module.exports.has(next.metatype)) reached.add(next);
  }
  return undefined;
}
