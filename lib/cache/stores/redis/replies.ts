// What Redis's error replies mean for the cache.
import { messageOf } from '../../../support/text.js';

/** It is full, a replica, short of replicas, unable to save to disk, or moving the key's slot. */
const CANNOT_WRITE = /\b(OOM|READONLY|NOREPLICAS|MISCONF|TRYAGAIN) /;
/** An ACL refuses a command, or one inside a script. */
const NOT_ALLOWED = /\bNOPERM |user executing the script|ACL failure in script/;

/** While a slot moves to another server, Redis refuses a command with several of its keys. */
export function isSlotMoving(error: unknown): boolean {
  return messageOf(error).startsWith('TRYAGAIN');
}

export function cannotWrite(error: unknown): boolean {
  return CANNOT_WRITE.test(messageOf(error));
}

export function isNotAllowed(error: unknown): boolean {
  return NOT_ALLOWED.test(messageOf(error));
}
