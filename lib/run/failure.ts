/** An error in a box, since a step may throw anything, `undefined` included. */
export interface Failure {
  readonly error: unknown;
}
