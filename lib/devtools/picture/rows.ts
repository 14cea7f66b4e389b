import { walk } from '../../graph/walk.js';
import type { WorkflowDescription } from '../../inspect/description.js';
import type { Edge, End } from '../../inspect/edges.js';

/**
 * Puts each step in the first row in which it could start: below what it takes, and below all
 * steps of higher priority. So the steps of a row can run side by side. The input and the output,
 * if there are any, have a row each.
 */
export function rowsOf({ steps }: WorkflowDescription, edges: readonly Edge[]): Map<End, number> {
  const producers = steps.map((): number[] => []);
  for (const { from, to } of edges) {
    if (typeof from === 'number' && typeof to === 'number') producers[to]!.push(from);
  }
  const rows = new Map<End, number>();
  if (edges.some(({ from }) => from === 'input')) rows.set('input', 0);

  const { order } = walk(producers);
  const nextRow = () => Math.max(-1, ...rows.values()) + 1;
  for (const phase of new Set(steps.map(({ phase }) => phase))) {
    const first = nextRow();
    for (const step of order.filter((index) => steps[index]!.phase === phase)) {
      rows.set(step, Math.max(first, ...producers[step]!.map((above) => rows.get(above)! + 1)));
    }
  }
  if (edges.some(({ to }) => to === 'output')) rows.set('output', nextRow());
  return rows;
}
