import type { Edge, End } from '../../inspect/edges.js';
import { type Axes, type Point, pointAt, type Rectangle, sidesOf } from './geometry.js';

const PORT = { gap: 14, inset: 14 };
/** The straight end of a line, where its head goes. */
const HEAD_LENGTH = 9;

export interface Route {
  /** SVG path data, up to where the head begins. */
  readonly path: string;
  /** Where the head touches the box. */
  readonly tip: Point;
}

interface EdgePath extends Edge {
  readonly label: Rectangle;
  readonly via: readonly Point[];
}

/** A stretch that a line must pass: straight from `near` to `far`, or one point at a slant. */
interface Segment {
  readonly near: number;
  readonly far: number;
  readonly across: number;
}

/**
 * Makes a curve of each edge. It runs straight through the rows of boxes and bends only in the gaps
 * between them, so it never cuts a box's corner.
 */
export function routesOf(
  nodes: ReadonlyMap<End, Rectangle>,
  edges: readonly EdgePath[],
  axes: Axes,
): Route[] {
  const { along, across, depth } = axes;
  const rowDepths = new Map<number, number>();
  const depthAt = (point: Point) => rowDepths.get(Math.round(point[along])) ?? 0;
  // Sideways, a label is as deep as a box.
  const labels = along === 'x' ? edges.map(({ label }) => label) : [];
  for (const box of [...nodes.values(), ...labels]) {
    rowDepths.set(Math.round(box[along]), Math.max(box[depth], depthAt(box)));
  }
  const through = (point: Point): Segment => ({
    near: point[along] - depthAt(point) / 2,
    far: point[along] + depthAt(point) / 2,
    across: point[across],
  });

  // Between two rows of boxes, a line need pass only its own label, and round any in its way.
  const isBlockedByLabel = (point: Point, before: Point, after: Point) =>
    edges.some(({ label }) => {
      if (label[along] !== point[along]) return false;
      const [near, far] = sidesOf(label, across);
      const [a, b] = [before[across], after[across]];
      return far > Math.min(a, b) && near < Math.max(a, b);
    });
  const middles = edges.map(({ from, to, via, label }) =>
    via
      .filter((point, i) => {
        if (depthAt(point) > 0 || point === label) return true;
        const before = via[i - 1] ?? (from === 'input' ? point : nodes.get(from)!);
        return isBlockedByLabel(
          point,
          before,
          via[i + 1] ?? (to === 'output' ? point : nodes.get(to)!),
        );
      })
      .map(through),
  );
  const portsAt = (side: 'from' | 'to') => {
    const ports: number[] = [];
    for (const [end, box] of nodes) {
      const heading = (edge: number) => middles[edge]!.at(side === 'from' ? 0 : -1)!.across;
      const own = [...edges.keys()].filter((edge) => edges[edge]![side] === end);
      own.sort((a, b) => heading(a) - heading(b));
      spread(own.map(heading), sidesOf(box, across)).forEach((port, i) => (ports[own[i]!] = port));
    }
    return ports;
  };
  const [exits, entries] = [portsAt('from'), portsAt('to')];

  return edges.map((edge, i) => {
    const [from, to] = [nodes.get(edge.from)!, nodes.get(edge.to)!];
    const [start, tip] = [sidesOf(from, along)[1], sidesOf(to, along)[0]];
    const headStart = tip - HEAD_LENGTH;
    const segments = [
      { near: start, far: through(from).far, across: exits[i]! },
      ...middles[i]!,
      { near: Math.min(through(to).near, headStart), far: headStart, across: entries[i]! },
    ];
    return { path: curveThrough(segments, axes), tip: pointAt(axes, tip, entries[i]!) };
  });
}

/** Places on one side of a box, in order and apart, each as near to where it is wanted as can be. */
function spread(wanted: readonly number[], [near, far]: [number, number]): number[] {
  const [first, last] = [near + PORT.inset, far - PORT.inset];
  const gap = Math.min(PORT.gap, (last - first) / wanted.length);
  let least = first;
  return wanted.map((place, index) => {
    const port = Math.min(Math.max(place, least), last - gap * (wanted.length - 1 - index));
    least = port + gap;
    return port;
  });
}

function curveThrough(segments: readonly Segment[], axes: Axes): string {
  const at = (along: number, across: number) => {
    const { x, y } = pointAt(axes, along, across);
    return `${x.toFixed(1)} ${y.toFixed(1)}`;
  };
  // At a label, the line keeps its slant if it goes on the same way, so that it does not wobble.
  const slopes = segments.map((segment, i) => {
    const [before, after] = [segments[i - 1], segments[i + 1]];
    if (!before || !after || segment.near < segment.far) return 0;
    const [into, out] = [slopeOf(before, segment), slopeOf(segment, after)];
    return into * out > 0 ? (2 * into * out) / (into + out) : 0;
  });
  const pieces = segments.map(({ near, far, across }, i) => {
    const before = segments[i - 1];
    if (!before) return `M${at(near, across)}L${at(far, across)}`;
    const reach = (near - before.far) / 2;
    const leaving = at(before.far + reach, before.across + reach * slopes[i - 1]!);
    const arriving = at(near - reach, across - reach * slopes[i]!);
    return `C${leaving} ${arriving} ${at(near, across)}L${at(far, across)}`;
  });
  return pieces.join('');
}

function slopeOf(from: Segment, to: Segment): number {
  return (to.across - from.across) / (to.near - from.far);
}
