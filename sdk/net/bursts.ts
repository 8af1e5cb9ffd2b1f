/** So that the first of a crowd does not wait for the last. */
const MOST_HELD = 32;

interface Held {
  /** Must not throw. */
  send(): void;
}

let held: Held[] = [];
let scheduled = false;

function release(): void {
  const writes = held;
  held = [];
  for (const write of writes) write.send();
}

function endOfTurn(): void {
  scheduled = false;
  release();
}

/**
 * Has a write made before the event loop next waits, together with the others of this turn. Most of
 * a short write's cost is waking its reader, and a run of them keeps the kernel's code in the caches.
 */
export function inBurst(write: Held): void {
  if (held.length === MOST_HELD) release();
  held.push(write);
  if (!scheduled) setImmediate(endOfTurn);
  scheduled = true;
}
