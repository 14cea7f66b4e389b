import type { SourceDescription, WorkflowDescription } from './description.js';

/** One end of an edge: a step's index in the description, or a side of the workflow. */
export type End = number | 'input' | 'output';

/** A value's way from its producer to one taker. */
export interface Edge {
  readonly from: End;
  readonly to: End;
  readonly type: string;
  /** `if` and `unless` are constraints. */
  readonly kind: 'plain' | 'optional' | 'each' | 'if' | 'unless' | 'after';
  /** What an `if` asks of the value. */
  readonly is?: string;
}

export function edgesOf({ steps, output }: WorkflowDescription): Edge[] {
  const producers = new Map(
    steps.flatMap(({ results }, index) => results.map(({ type }) => [type, index] as const)),
  );
  const indexOf = new Map(steps.map(({ name }, index) => [name, index]));
  const edges = ({ type, from }: SourceDescription, to: End, kind: Edge['kind'], is?: string) =>
    (from ? from.map((name) => indexOf.get(name)) : [producers.get(type)]).map(
      (producer): Edge => ({ from: producer ?? 'input', to, type, kind, ...(is && { is }) }),
    );
  return [
    ...steps.flatMap(({ params, constraints, after = [] }, index) => [
      ...params.flatMap(({ kind, ...source }) =>
        kind === 'signal' || kind === 'context' ? [] : edges(source, index, kind),
      ),
      ...constraints.flatMap((it) => edges(it, index, it.hasNone ? 'unless' : 'if', it.is)),
      ...after.flatMap((source) => edges(source, index, 'after')),
    ]),
    ...output.flatMap((port) => edges(port, 'output', port.optional ? 'optional' : 'plain')),
  ];
}

/** What a picture writes on an edge. */
export function edgeLabel({ type, kind, is }: Omit<Edge, 'from' | 'to'>): string {
  if (kind === 'plain') return type;
  if (kind === 'each') return `each ${type.replace(/^listOf\((.*)\)$/s, '$1')}`;
  if (kind === 'optional') return type.startsWith('maybe(') ? type : `${type}?`;
  if (is === undefined) return `${kind} ${type}`;
  return is === 'a predicate' ? `if ${type} matches` : `if ${type} is ${is}`;
}
