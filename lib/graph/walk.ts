export interface Walk {
  /** Every node, after all that it depends on (unless there are cycles). */
  readonly order: number[];
  /** Cycles that share no node. In each, a node depends on the next, and the last on the first. */
  readonly cycles: number[][];
}

const UNSEEN = -1;
const DONE = -2;

/** A depth-first walk with a stack of its own, so that a long chain cannot overflow the engine's. */
export function walk(dependencies: readonly (readonly number[])[]): Walk {
  const order: number[] = [];
  const cycles: number[][] = [];
  const depthOf = dependencies.map(() => UNSEEN);
  const path: { node: number; nextEdge: number }[] = [];
  // No cycle found so far holds a node of the path from this depth on.
  let freeFrom = 0;

  const enter = (node: number) => {
    depthOf[node] = path.length;
    path.push({ node, nextEdge: 0 });
  };

  for (let root = 0; root < dependencies.length; root++) {
    if (depthOf[root] === UNSEEN) enter(root);
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const next = dependencies[top.node]![top.nextEdge++];
      if (next === undefined) {
        path.pop();
        depthOf[top.node] = DONE;
        order.push(top.node);
        freeFrom = Math.min(freeFrom, path.length);
      } else if (depthOf[next] === UNSEEN) {
        enter(next);
      } else if (depthOf[next]! >= freeFrom) {
        cycles.push(path.slice(depthOf[next]).map(({ node }) => node));
        freeFrom = path.length;
      }
    }
  }
  return { order, cycles };
}
