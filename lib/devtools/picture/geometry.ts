export interface Point {
  readonly x: number;
  readonly y: number;
}

export interface Size {
  readonly width: number;
  readonly height: number;
}

/** `x` and `y` are its centre. */
export interface Rectangle extends Point, Size {}

/** Names the coordinates by the flow of values, so that one piece of code draws in either direction. */
export type Axes = typeof DOWNWARDS | typeof SIDEWAYS;

export const DOWNWARDS = { along: 'y', across: 'x', depth: 'height', breadth: 'width' } as const;
export const SIDEWAYS = { along: 'x', across: 'y', depth: 'width', breadth: 'height' } as const;

export function pointAt(axes: Axes, along: number, across: number): Point {
  return axes.along === 'y' ? { x: across, y: along } : { x: along, y: across };
}

/** The rectangle that reaches from the least to the greatest of the coordinates on each axis. */
export function spanning(axes: Axes, along: number[], across: number[]): Rectangle {
  const near = pointAt(axes, Math.min(...along), Math.min(...across));
  const far = pointAt(axes, Math.max(...along), Math.max(...across));
  const [width, height] = [far.x - near.x, far.y - near.y];
  return { x: near.x + width / 2, y: near.y + height / 2, width, height };
}

/** Where a rectangle begins and ends on one axis. */
export function sidesOf(box: Rectangle, axis: 'x' | 'y'): [number, number] {
  const half = (axis === 'x' ? box.width : box.height) / 2;
  return [box[axis] - half, box[axis] + half];
}

/** About how wide a text is, in the wider of the usual interface fonts. The server cannot measure. */
export function textWidth(text: string, fontSize: number): number {
  let ems = 0;
  for (const char of text) ems += emsOf(char);
  return Math.ceil(ems * fontSize);
}

function emsOf(char: string): number {
  if (/[ijlI.,:;'|! ]/.test(char)) return 0.3;
  if (/[frt()[\]-]/.test(char)) return 0.41;
  if (/[mwMW@%…]/.test(char)) return 0.94;
  if (/[A-Z]/.test(char)) return 0.71;
  return char < '\u1100' ? 0.61 : 1.1;
}
