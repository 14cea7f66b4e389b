import type { End } from '../../inspect/edges.js';
import type { Layout, PlacedEdge, Point, Rectangle } from './layout.js';

const PORT_GAP = 16;
/** The straight end of a line, where its head goes. */
const HEAD_LENGTH = 9;

export interface Route {
  /** SVG path data, up to where the head begins. */
  readonly path: string;
  /** Where the head touches the box. */
  readonly tip: Point;
}

/**
 * Makes a curve of each edge. It runs straight through the rows of boxes and of labels, and bends
 * only in the gaps between them, so it never cuts a box's corner.
 */
export function routesOf({ flow, nodes, edges }: Layout): Map<PlacedEdge, Route> {
  const across = flow === 'y' ? 'x' : 'y';
  const [depth, breadth] =
    flow === 'y' ? (['height', 'width'] as const) : (['width', 'height'] as const);
  const point = (along: number, aside: number): Point =>
    flow === 'y' ? { x: aside, y: along } : { x: along, y: aside };
  const data = (along: number, aside: number) => {
    const { x, y } = point(along, aside);
    return `${x.toFixed(1)} ${y.toFixed(1)}`;
  };

  const rowDepths = new Map<number, number>();
  const halfRow = (centre: Point) => (rowDepths.get(Math.round(centre[flow])) ?? 0) / 2;
  for (const box of [...nodes.values(), ...(flow === 'x' ? edges.map(({ label }) => label) : [])]) {
    rowDepths.set(Math.round(box[flow]), Math.max(box[depth], 2 * halfRow(box)));
  }

  /** Spreads the edges on one side of a box, in the order that keeps them from crossing. */
  const portOf = (edge: PlacedEdge, side: 'from' | 'to', box: Rectangle) => {
    const end: End = edge[side];
    const heading = ({ via }: PlacedEdge) => via.at(side === 'from' ? 0 : -1)![across];
    const fellows = edges.filter((other) => other[side] === end);
    const place = fellows.sort((a, b) => heading(a) - heading(b)).indexOf(edge);
    const gap = Math.min(PORT_GAP, (box[breadth] - 20) / fellows.length);
    return box[across] + (place - (fellows.length - 1) / 2) * (side === 'from' ? 0 : gap);
  };

  const routeOf = (edge: PlacedEdge): Route => {
    const [from, to] = [nodes.get(edge.from)!, nodes.get(edge.to)!];
    const [exit, entry] = [portOf(edge, 'from', from), portOf(edge, 'to', to)];
    const tip = to[flow] - to[depth] / 2;
    const straights = [
      ...edge.via.map(
        (at) => [at[flow] - halfRow(at), at[flow] + halfRow(at), at[across]] as const,
      ),
      [Math.min(to[flow] - halfRow(to), tip - HEAD_LENGTH), tip - HEAD_LENGTH, entry] as const,
    ];
    let [along, aside] = [from[flow] + halfRow(from), exit];
    let path = `M${data(from[flow] + from[depth] / 2, aside)}L${data(along, aside)}`;
    for (const [start, end, next] of straights) {
      const middle = (along + start) / 2;
      path += `C${data(middle, aside)} ${data(middle, next)} ${data(start, next)}L${data(end, next)}`;
      [along, aside] = [end, next];
    }
    return { path, tip: point(tip, entry) };
  };
  return new Map(edges.map((edge) => [edge, routeOf(edge)]));
}
