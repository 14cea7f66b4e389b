import { types } from 'node:util';
import { MAP_KEY, MEMBER, type PathStep } from './unsupported-value.js';

/**
 * Visits the first `most` members of a collection, or the enumerable properties of any other
 * object. It refuses nothing, and calls no getter of a property.
 */
export function forEachMember(
  value: object,
  most: number,
  visit: (member: unknown, step: PathStep) => void,
): void {
  if (types.isProxy(value) || ArrayBuffer.isView(value)) return;
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length && i < most; i++) visit(value[i], i);
  } else if (types.isMap(value) || types.isSet(value)) {
    const isMap = types.isMap(value);
    let visited = 0;
    for (const [key, member] of value.entries()) {
      if (visited++ >= most) return;
      if (isMap) visit(key, MAP_KEY);
      visit(member, MEMBER);
    }
  } else {
    for (const name of Object.keys(value).slice(0, most)) {
      visit(Object.getOwnPropertyDescriptor(value, name)?.value, name);
    }
  }
}
