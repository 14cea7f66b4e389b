import type { Class } from '../support/classes.js';
import type { MaybePromise } from '../support/maybe-async.js';

/** A component's instance, or for static steps its class. */
export type Owner = Record<string, (...args: unknown[]) => unknown>;

/** Makes the components of one run, and disposes them. */
export interface ComponentSource {
  resolve(component: Class): unknown;
  dispose(): MaybePromise<void>;
}

/** The components that one run has needed so far, and those of inner runs that it may undo. */
export class Scope {
  private readonly instances = new Map<Class, MaybePromise<Owner>>();
  /** False once its components have been disposed, or are being disposed. */
  isOpen = true;
  private source: ComponentSource | undefined = undefined;
  private adopted: Scope[] | undefined = undefined;
  private holds = 0;
  private onIdle: (() => void) | undefined = undefined;

  constructor(
    private readonly createSource: () => ComponentSource,
    /** For an error of disposal that can no longer fail the run. */
    readonly report: (error: unknown) => void,
  ) {}

  instanceOf(component: Class): MaybePromise<Owner> {
    if (!this.instances.has(component)) {
      this.source ??= this.createSource();
      this.instances.set(component, this.source.resolve(component) as MaybePromise<Owner>);
    }
    return this.instances.get(component)!;
  }

  /** Puts off the disposal until what it returns has been called. */
  hold(): () => void {
    this.holds++;
    return () => void (--this.holds === 0 && this.onIdle?.());
  }

  /** Notes that a component is in use by work that the run may not wait for. */
  holdFor(work: PromiseLike<unknown>): void {
    const release = this.hold();
    work.then(release, release);
  }

  adopt(inner: Scope): void {
    (this.adopted ??= []).push(inner);
  }

  /** Disposes the run's own components: now, or in the background once they are out of use. */
  dispose(): MaybePromise<void> {
    if (this.holds === 0) {
      this.isOpen = false;
      return this.source?.dispose();
    }
    new Promise<void>((resolve) => (this.onIdle = resolve))
      .then(() => this.dispose())
      .catch(this.report);
  }

  /** Disposes the components of inner runs, latest first. Never rejects. */
  async disposeAdopted(): Promise<void> {
    for (const inner of this.adopted?.toReversed() ?? []) {
      try {
        await inner.dispose();
      } catch (error) {
        inner.report(error);
      }
      await inner.disposeAdopted();
    }
  }
}
