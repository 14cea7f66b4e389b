import { listOf, Token, type TwType } from '../model/types.js';
import type { Class } from '../support/classes.js';
import { append } from '../support/groups.js';
import { nameOf } from '../support/text.js';
import {
  type DeclaredSource,
  isRead,
  type Link,
  type Origin,
  readsOf,
  type StepSource,
  type Use,
  usesIn,
} from './links.js';
import { hasEach, mapSources, type Output, type Shape, sourcesOf, type Step } from './plan.js';
import type { DeclaredOutput } from './read-sources.js';

export type DeclaredStep = Step<DeclaredSource>;

export interface Declarations {
  readonly input: Shape;
  readonly output: DeclaredOutput;
  readonly steps: readonly DeclaredStep[];
  /** Whether the input takes the place of steps that give its types, as it does with `prune`. */
  readonly inputWins: boolean;
}

/** Finds the producers of sources. What it cannot resolve is left for `checkLinks` to report. */
export class Linker {
  /** The steps, with a result for each that is taken by name. */
  readonly steps: readonly DeclaredStep[];
  /** The input first, then steps in declaration order. */
  readonly producers = new Map<TwType, Origin[]>();
  /** Steps that some source names, `after` included. */
  readonly named = new Set<string>();
  /** Types that an `allOf` or a `firstOf` takes. */
  readonly collected = new Set<TwType>();
  /** The lists of the types that an `allOf` takes, as steps with `each` give them. */
  readonly flattened = new Set<TwType>();
  private readonly byMethod = new Map<string, DeclaredStep[]>();
  private readonly byName: ReadonlyMap<string, DeclaredStep>;
  /** By the type of an item: the steps with `each` that return it. */
  private readonly itemProducers = new Map<TwType, Origin[]>();
  private readonly order: ReadonlyMap<string | undefined, number>;

  constructor(private readonly declared: Declarations) {
    for (const step of declared.steps) append(this.byMethod, step.method, step);
    const { taken, mayGiveNone } = this.noteUses();
    this.steps = declared.steps.map((step) => {
      const keepsItsType = step.returns.ports.length > 0 && !mayGiveNone.has(step.name);
      return this.named.has(step.name) && !keepsItsType
        ? asNamed(step, taken.has(step.name))
        : step;
    });
    this.byName = new Map(this.steps.map((step) => [step.name, step]));
    this.order = new Map(this.steps.map(({ name }, index) => [name, index]));

    const note = (into: Map<TwType, Origin[]>, { ports }: Shape, step?: string) =>
      ports.forEach(({ type }, member) => append(into, type, { step, member }));
    note(this.producers, declared.input);
    for (const step of this.steps) {
      note(this.producers, step.results, step.name);
      if (hasEach(step)) note(this.itemProducers, step.returns, step.name);
    }
  }

  linkSteps(): Step[] {
    return this.steps.map((step) =>
      mapSources(step, (source, isAfter) => {
        const link = this.link(source, step);
        return isAfter ? toEnds(link) : link;
      }),
    );
  }

  linkOutput(): Output {
    const { ports, isTuple } = this.declared.output;
    const linked = ports.map(({ source: declared, optional }) => {
      const source = this.link(declared);
      return { source, optional, type: this.typeOf(source) };
    });
    return { ports: linked, isTuple };
  }

  /** `taker` is absent for the output. */
  link(source: DeclaredSource, taker?: DeclaredStep): Link {
    const links = this.expand(source, taker, undefined);
    if (links.length === 1) return links[0]!;
    const type = source.kind === 'type' ? source.type : undefined;
    return { kind: 'unresolved', of: links, text: this.textOf(source, taker), type };
  }

  /** The steps that a name may mean. It is sound if that is exactly one. */
  stepsCalled({ component, method }: StepSource, taker?: DeclaredStep): DeclaredStep[] {
    const owner = component ?? taker?.component;
    const candidates = (this.byMethod.get(method) ?? []).filter(
      (step) => owner && isOrExtends(step.component, owner),
    );
    const preferences = [
      (step: DeclaredStep) => step.component === taker?.component,
      (step: DeclaredStep) => step.component === owner,
      (step: DeclaredStep) => step.isStatic === (!component && taker!.isStatic),
    ];
    return preferences.reduce(narrowed, candidates);
  }

  /** The producers that a plain taker of the type may mean. It is sound if that is exactly one. */
  plainProducersOf(type: TwType, taker?: DeclaredStep): Origin[] {
    const all = this.producers.get(type) ?? [];
    if (all.length <= 1) return all;
    if (this.declared.inputWins && all[0]!.step === undefined) {
      return all.filter(({ step }) => step === undefined);
    }
    const left = all.filter(({ step }) => !this.named.has(step!));
    const isOwn = ({ step }: Origin) => taker !== undefined && step === taker.name;
    // A step that takes a type and gives it again, changed, gets it from the only other producer.
    if (all.length === 2 && left.length === 1 && isOwn(left[0]!))
      return all.filter((o) => !isOwn(o));
    return left;
  }

  /** The producers that an `allOf` or a `firstOf` of the type takes. */
  allProducersOf(type: TwType, taker?: DeclaredStep, among = this.producers): Origin[] {
    return (among.get(type) ?? []).filter(({ step }) => !taker || step !== taker.name);
  }

  /**
   * Fills `named`, `collected` and `flattened`. Gives the steps whose results are taken by name,
   * and those that are named by a source which reads `null` as none.
   */
  private noteUses() {
    const taken = new Set<string>();
    const mayGiveNone = new Set<string>();
    const note = (declared: DeclaredSource, taker?: DeclaredStep) => {
      for (const { source, collector } of usesIn(declared)) {
        if (source.kind === 'type' && collector) this.collected.add(source.type);
        if (source.kind === 'type' && collector === 'allOf')
          this.flattened.add(listOf(source.type));
        if (source.kind !== 'step') continue;
        for (const { name } of this.stepsCalled(source, taker)) {
          this.named.add(name);
          if (!source.asReturned) mayGiveNone.add(name);
          if (!taker?.after.includes(declared)) taken.add(name);
        }
      }
    };
    for (const step of this.declared.steps) sourcesOf(step).forEach((source) => note(source, step));
    for (const { source } of this.declared.output.ports) note(source);
    return { taken, mayGiveNone };
  }

  /** One link for each producer: under a collector, a type stands for any number of them. */
  private expand(
    source: DeclaredSource,
    taker: DeclaredStep | undefined,
    collector: Use['collector'],
  ): Link[] {
    const text = this.textOf(source, taker);
    const value = ({ step, member }: Origin, type?: TwType): Link => ({
      kind: 'value',
      text,
      type,
      step,
      member,
    });
    const items = (origin: Origin): Link => ({ kind: 'items', text, of: [value(origin)] });

    if (source.kind === 'input') return [inputLink(this.declared.input)];
    if (source.kind === 'results') {
      return [{ ...source, text, of: source.of.map((of) => this.link(of, taker)) }];
    }
    if (source.kind === 'step') {
      const origins = this.stepsCalled(source, taker).map(({ name }) => ({
        step: name,
        member: 0,
      }));
      if (source.asReturned)
        return origins.map((origin) => ({ kind: 'returned', text, ...origin }));
      return origins.map((origin) => (collector === 'allOf' ? items(origin) : value(origin)));
    }
    if (source.kind === 'type') {
      const { type } = source;
      if (!collector) return this.plainProducersOf(type, taker).map((it) => value(it, type));
      const lists =
        collector === 'allOf' ? this.allProducersOf(type, taker, this.itemProducers) : [];
      const rank = (link: Link) => this.order.get(readsOf(link)[0]!.step) ?? -1;
      const links = [
        ...this.allProducersOf(type, taker).map((it) => value(it)),
        ...lists.map(items),
      ];
      return links.sort((a, b) => rank(a) - rank(b));
    }

    const { kind } = source;
    const isCollector = kind === 'allOf' || kind === 'firstOf';
    const of = source.of.flatMap((it) => this.expand(it, taker, isCollector ? kind : collector));
    if (kind === 'allOf' && usesIn(source)[0]!.source.kind === 'step') {
      // allOf('step') is just that step's list. So it is none, not empty, if the step is skipped.
      return of.map((link) => ({ ...(link.kind === 'items' ? link.of[0]! : link), text }));
    }
    if (isCollector) return [{ kind, text, of }];
    return of.map((link) =>
      link.kind === 'items' ? { kind: 'outcomes', text, of: link.of } : { kind, text, of: [link] },
    );
  }

  private textOf(source: DeclaredSource, taker: DeclaredStep | undefined): string {
    if (source.kind === 'input') return 'input';
    if (source.kind === 'type') return nameOf(source.type);
    if (source.kind === 'step') return this.stepsCalled(source, taker)[0]?.name ?? source.method;
    return `${source.kind}(${source.of.map((of) => this.textOf(of, taker)).join(', ')})`;
  }

  /** For a derived value, a token that holds the types that it is made from. */
  private typeOf(link: Link): TwType {
    const types = readsOf(link).flatMap(({ step, member }) => {
      const shape = step === undefined ? this.declared.input : this.byName.get(step)!.results;
      return shape.ports[member]?.type ?? [];
    });
    return (
      link.type ?? (isRead(link) ? types[0] : undefined) ?? new Token(link.text, 'named', types)
    );
  }
}

export function isOrExtends(component: Class, base: Class): boolean {
  return component === base || component.prototype instanceof base;
}

/** The preferred ones, unless there are none. */
function narrowed<T>(all: T[], isPreferred: (item: T) => boolean): T[] {
  return all.some(isPreferred) ? all.filter(isPreferred) : all;
}

/**
 * A step that is named by a source and declares no `returns` may give none. If its result is taken
 * and has no recorded type, it gets a token of its own, so that it has a slot.
 */
function asNamed(step: DeclaredStep, isTaken: boolean): DeclaredStep {
  if ('returns' in step.options) return step;
  const type = step.returns.ports[0]?.type ?? (isTaken && new Token(step.name, 'named'));
  if (!type) return step;
  const returns = { ports: [{ type, optional: true }], isTuple: false };
  const list = { ports: [{ type: listOf(type), optional: false }], isTuple: false };
  return { ...step, returns, results: hasEach(step) ? list : returns };
}

/** The whole input. A member that is none is `undefined` there, and skips nothing. */
function inputLink({ ports, isTuple }: Shape): Link {
  const members = ports.map(({ type, optional }, member): Link => {
    const read = { kind: 'value', text: nameOf(type), type, step: undefined, member } as const;
    return optional ? { kind: 'maybe', text: `maybe(${read.text})`, of: [read] } : read;
  });
  return (isTuple ? undefined : members[0]) ?? { kind: 'tuple', text: 'input', of: members };
}

/** The same link for `after`, which asks whether steps have ended and not for their results. */
function toEnds(link: Link): Link {
  if (isRead(link)) return link.step === undefined ? link : { ...link, kind: 'end' };
  if (link.kind === 'constant' || link.kind === 'results') return link;
  const kind = link.kind === 'outcomes' ? 'settled' : link.kind === 'items' ? 'maybe' : link.kind;
  return { ...link, kind, of: link.of.map(toEnds) };
}
