/** A failure that the step's takers get through `settled`. It stands where its result would. */
export class Rejection {
  constructor(readonly reason: unknown) {}
}
