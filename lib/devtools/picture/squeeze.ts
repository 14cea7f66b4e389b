const GAP = 12;
const SWEEPS = 30;

/** A box, a label, or a point that an edge passes. */
export interface Item {
  x: number;
  readonly y: number;
  readonly width: number;
}

/**
 * dagre keeps edges straight at any cost in width. This moves the items of each row together, in
 * the same order, until all fits `wanted` or the fullest row. `chains` are the edges, each as the
 * items on it. Gives the new width.
 */
export function squeeze(
  items: readonly Item[],
  chains: readonly Item[][],
  wanted: number,
  margin: number,
): number {
  const neighbours = new Map(items.map((item) => [item, [] as Item[]]));
  for (const chain of chains) {
    chain.forEach((item, i) =>
      neighbours.get(item)!.push(...[chain[i - 1] ?? [], chain[i + 1] ?? []].flat()),
    );
  }
  const byY = new Map<number, Item[]>(items.map(({ y }) => [y, []]));
  for (const item of items.toSorted((a, b) => a.x - b.x)) byY.get(item.y)!.push(item);
  const rows = [...byY].sort(([a], [b]) => a - b).map(([, row]) => row);
  const room = Math.max(wanted - 2 * margin, ...rows.map(widthOf));

  const shrink = room / Math.max(...items.map(({ x }) => x));
  for (const item of items) item.x *= shrink;
  const pullOn = (item: Item) => {
    const others = neighbours.get(item)!;
    return others.length > 0 ? others.reduce((sum, { x }) => sum + x, 0) / others.length : item.x;
  };
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    for (const row of rows) settle(row, row.map(pullOn), room);
    rows.reverse();
  }

  const left = Math.min(...items.map(({ x, width }) => x - width / 2));
  for (const item of items) item.x += margin - left;
  return Math.max(...items.map(({ x, width }) => x + width / 2)) + margin;
}

function widthOf(row: readonly Item[]): number {
  return row.reduce((sum, { width }) => sum + width + GAP, -GAP);
}

/** Puts each item as near to its target as its neighbours allow: those that collide move as one. */
function settle(row: readonly Item[], targets: readonly number[], room: number): void {
  // A block's shift is how far it is from where it would be if the row were packed to the left.
  const blocks: { shift: number; members: { item: Item; packedX: number }[] }[] = [];
  let used = 0;
  for (const [index, item] of row.entries()) {
    const packedX = used + item.width / 2;
    used += item.width + GAP;
    let block = { shift: targets[index]! - packedX, members: [{ item, packedX }] };
    while (blocks.length > 0 && blocks.at(-1)!.shift > block.shift) {
      const before = blocks.pop()!;
      const members = [...before.members, ...block.members];
      const sum = before.shift * before.members.length + block.shift * block.members.length;
      block = { shift: sum / members.length, members };
    }
    blocks.push(block);
  }
  const slack = room - widthOf(row);
  for (const { shift, members } of blocks) {
    for (const { item, packedX } of members) item.x = packedX + Math.min(Math.max(shift, 0), slack);
  }
}
