import type { Class } from '../support/classes.js';
import type { MaybePromise } from '../support/maybe-async.js';

/** A component's instance, or for static steps its class. */
export type Owner = Record<string, (...args: unknown[]) => unknown>;

/** Makes the components of one run, and disposes them. */
export interface ComponentSource {
  resolve(component: Class): unknown;
  dispose(): MaybePromise<void>;
}

/** The components that one run has needed so far. */
export class Scope {
  private readonly instances = new Map<Class, MaybePromise<Owner>>();
  private holds = 0;
  private onIdle: (() => void) | undefined = undefined;

  constructor(private readonly source: ComponentSource) {}

  instanceOf(component: Class): MaybePromise<Owner> {
    if (!this.instances.has(component)) {
      this.instances.set(component, this.source.resolve(component) as MaybePromise<Owner>);
    }
    return this.instances.get(component)!;
  }

  /** Notes that a component is in use by work that the run may not wait for. */
  holdFor(work: PromiseLike<unknown>): void {
    this.holds++;
    const release = () => void (--this.holds === 0 && this.onIdle?.());
    work.then(release, release);
  }

  get isHeld(): boolean {
    return this.holds > 0;
  }

  async dispose(): Promise<void> {
    if (this.isHeld) await new Promise<void>((resolve) => (this.onIdle = resolve));
    await this.source.dispose();
  }
}
