// Short responses leave together, once the requests that arrived together have been handled. Most of
// a write's cost is waking its reader, and a run of writes keeps the kernel's code in the caches.

/** So that the first of a crowd does not wait for the last. */
const MOST_HELD = 32;

let held: (() => void)[] = [];
let scheduled = false;

/** Makes all the writes that are held. */
export function releaseBurst(): void {
  if (held.length === 0) return;
  const writes = held;
  held = [];
  for (const write of writes) write();
}

function endOfTurn(): void {
  scheduled = false;
  releaseBurst();
}

/** Makes a write, which must not throw, before the event loop next waits. */
export function inBurst(write: () => void): void {
  if (held.push(write) >= MOST_HELD) releaseBurst();
  else if (!scheduled) {
    scheduled = true;
    setImmediate(endOfTurn);
  }
}
