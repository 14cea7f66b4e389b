import { DiscoveryService, ModuleRef, type ModulesContainer } from '@nestjs/core';
import { checkNestRecords, type NestModule, type Provider } from './nest-internals.js';

export type { NestModule };

/** What a Nest application holds, and who can see what. */
export class AppView {
  static of(container: ModulesContainer, isPreview = false): AppView {
    checkNestRecords(container);
    return new AppView(new DiscoveryService(container), container, isPreview);
  }

  private constructor(
    private readonly discovery: DiscoveryService,
    readonly container: ModulesContainer,
    /** In a preview, Nest makes none of the providers. */
    readonly isPreview: boolean,
  ) {}

  get modules(): NestModule[] {
    return [...this.container.values()];
  }

  providersOf(modules: readonly NestModule[] = this.modules): Provider[] {
    return this.discovery.getProviders({}, [...modules]);
  }

  moduleWith(ref: ModuleRef): NestModule | undefined {
    return this.modules.find(({ providers }) => providers.get(ModuleRef)!.instance === ref);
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
