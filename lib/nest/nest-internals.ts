import type { Class } from '../support/classes.js';
import type { NestModule } from './app-view.js';

export function removeProvider(module: NestModule, token: Class): void {
  module.providers.delete(token);
}
