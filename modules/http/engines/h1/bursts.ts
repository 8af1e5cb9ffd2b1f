// Responses leave together, once the requests that arrived together have been handled. Most of a
// write's cost is waking its reader, and a run of writes keeps the kernel's code in the caches.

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

/** Has a write made before the event loop next waits. */
export function inBurst(write: Held): void {
  if (held.length === MOST_HELD) release();
  held.push(write);
  if (!scheduled) setImmediate(endOfTurn);
  scheduled = true;
}
