/** Stands in a slot for a step that returned `undefined`, since an empty slot means "skipped". */
const RETURNED_UNDEFINED = Symbol('returned undefined');

export function toSlot(returned: unknown): unknown {
  return returned === undefined ? RETURNED_UNDEFINED : returned;
}

export function fromSlot(held: unknown): unknown {
  return held === RETURNED_UNDEFINED ? undefined : held;
}
