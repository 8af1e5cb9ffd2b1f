// To terminate a thread while OpenSSL is calling its JavaScript aborts the whole process. So the QUIC
// thread enters OpenSSL's handshake only through a gate, and whoever ends it first shuts that gate.
const [OPEN, PASSED, SHUT] = [0, 1, 2];

let own: Int32Array | undefined;

export const newGate = (): Int32Array => new Int32Array(new SharedArrayBuffer(4));

/** Makes `gate` that of this thread. */
export function useGate(gate: Int32Array): void {
  own = gate;
}

export function whileNative<T>(call: () => T): T {
  if (!own) return call();
  // Behind a gate that is shut, it waits to be terminated.
  while (Atomics.compareExchange(own, 0, OPEN, PASSED) === SHUT) Atomics.wait(own, 0, SHUT);
  try {
    return call();
  } finally {
    Atomics.store(own, 0, OPEN);
    Atomics.notify(own, 0);
  }
}

/** Whether the thread may now be terminated. It blocks while that is in OpenSSL, for `patience` ms at most. */
export function shutGate(gate: Int32Array, patience: number): boolean {
  const until = performance.now() + patience;
  while (Atomics.compareExchange(gate, 0, OPEN, SHUT) === PASSED) {
    if (performance.now() >= until) return false;
    Atomics.wait(gate, 0, PASSED, 1);
  }
  return true;
}
