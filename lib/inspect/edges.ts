import type { WorkflowDescription } from './description.js';

/** One end of an edge: a step's index in the description, or a side of the workflow. */
export type End = number | 'input' | 'output';

/** A value's way from its producer to one taker. */
export interface Edge {
  readonly from: End;
  readonly to: End;
  readonly type: string;
  /** `if` and `unless` are constraints. */
  readonly kind: 'plain' | 'optional' | 'each' | 'if' | 'unless';
}

export function edgesOf({ steps, output }: WorkflowDescription): Edge[] {
  const producers = new Map(
    steps.flatMap(({ results }, index) => results.map(({ type }) => [type, index] as const)),
  );
  const edge = (type: string, to: End, kind: Edge['kind']): Edge => ({
    from: producers.get(type) ?? 'input',
    to,
    type,
    kind,
  });
  return [
    ...steps.flatMap(({ params, constraints }, index) => [
      ...params.flatMap(({ type, kind }) =>
        kind === 'signal' || kind === 'context' ? [] : edge(type, index, kind),
      ),
      ...constraints.map(({ type, hasNone }) => edge(type, index, hasNone ? 'unless' : 'if')),
    ]),
    ...output.map(({ type, optional }) => edge(type, 'output', optional ? 'optional' : 'plain')),
  ];
}

/** What a picture writes on an edge. */
export function edgeLabel({ type, kind }: Edge): string {
  if (kind === 'plain') return type;
  if (kind === 'each') return `each ${type.replace(/^listOf\((.*)\)$/s, '$1')}`;
  return kind === 'optional' ? `${type}?` : `${kind} ${type}`;
}
