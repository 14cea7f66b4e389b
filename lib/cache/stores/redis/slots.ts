// Which of a Redis Cluster's slots a key belongs to, by the rules of the cluster specification.

const SLOTS = 16_384;
const HASH_TAG = /^[^{]*\{([^}]+)\}/;
/** Enough to find a key for any one slot. */
const MOST_TRIES = 20 * SLOTS;

/** A new key that begins with `prefix`, in a slot that is wanted. `undefined` if there is none. */
export function keyInSlot(prefix: string, isWanted: (slot: number) => boolean): string | undefined {
  const first = Math.floor(Math.random() * 1e9);
  // With a hash tag in the prefix, all keys are in one slot.
  const tag = HASH_TAG.exec(prefix)?.[1];
  if (tag !== undefined) return isWanted(crc16(tag) % SLOTS) ? prefix + first : undefined;

  const ofPrefix = crc16(prefix);
  for (let suffix = first; suffix < first + MOST_TRIES; suffix++) {
    if (isWanted(crc16(String(suffix), ofPrefix) % SLOTS)) return prefix + suffix;
  }
  return undefined;
}

function crc16(text: string, crc = 0): number {
  for (const byte of Buffer.from(text)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc;
}
