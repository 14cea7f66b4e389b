/** A member's place in a roster. */
export class Place<T> {
  previous: Place<T> = this;
  next: Place<T> = this;

  constructor(readonly member: T) {}

  /** Takes the member off its roster. A second call does nothing. */
  leave(): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.previous = this.next = this;
  }
}

/**
 * What is in progress, such as runs or loads, in the order in which it began. It is a linked list
 * because a long-lived Set is slow when members come and go all the time: V8 keeps its outgrown
 * tables, and every member in them, until the next full garbage collection.
 */
export class Roster<T> {
  /** Stands before the first member and after the last. */
  private readonly ends = new Place(undefined as T);

  add(member: T): Place<T> {
    const { ends } = this;
    const place = new Place(member);
    place.previous = ends.previous;
    place.next = ends;
    return (ends.previous = ends.previous.next = place);
  }

  /** A copy, so members may join and leave while the caller goes through it. */
  members(): T[] {
    const members: T[] = [];
    for (let at = this.ends.next; at !== this.ends; at = at.next) members.push(at.member);
    return members;
  }
}
