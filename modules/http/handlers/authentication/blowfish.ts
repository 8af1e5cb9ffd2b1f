// bcrypt's key schedule. A thread is started from the text of these functions, which no library
// offers inside a single executable; so they use nothing but each other, and nest no named function.

/** `atan(1 / x)`, scaled by `one`. */
function arctangent(x: bigint, one: bigint): bigint {
  let sum = 0n;
  for (let n = 1n, power = one / x; power !== 0n; n += 2n, power /= -x * x) sum += power / n;
  return sum;
}

/** Blowfish starts from the fraction of π: 18 subkeys, and then four boxes of 256 words. */
function initialState(): Int32Array {
  const one = 1n << BigInt((1042 + 2) * 32);
  const digits = (16n * arctangent(5n, one) - 4n * arctangent(239n, one)).toString(16).slice(1);
  return Int32Array.from({ length: 1042 }, (_, i) =>
    Number.parseInt(digits.slice(i * 8, i * 8 + 8), 16),
  );
}

/** Bytes as big-endian words, repeated as often as it takes. */
function cycledWords(bytes: Uint8Array, count: number): Int32Array {
  const words = new Int32Array(count);
  for (let i = 0; i < count * 4; i++) {
    words[i >> 2] = ((words[i >> 2] ?? 0) << 8) | (bytes[i % bytes.length] ?? 0);
  }
  return words;
}

/** Encrypts one block into `out[at]` and `out[at + 1]`. */
function encrypt(state: Int32Array, first: number, second: number, out: Int32Array, at: number) {
  let left = first;
  let right = second;
  for (let round = 0; round < 16; round++) {
    const x = left ^ (state[round] ?? 0);
    const high = (state[18 + (x >>> 24)] ?? 0) + (state[274 + ((x >>> 16) & 255)] ?? 0);
    left = right ^ ((high ^ (state[530 + ((x >>> 8) & 255)] ?? 0)) + (state[786 + (x & 255)] ?? 0));
    right = x;
  }
  const lastKey = state[16] ?? 0;
  out[at] = right ^ (state[17] ?? 0);
  out[at + 1] = left ^ lastKey;
}

function expandKey(state: Int32Array, key: Int32Array, salt: Int32Array): void {
  for (let i = 0; i < 18; i++) state[i] = (state[i] ?? 0) ^ (key[i] ?? 0);
  let left = 0;
  let right = 0;
  for (let at = 0; at < state.length; at += 2) {
    encrypt(state, left ^ (salt[at & 2] ?? 0), right ^ (salt[(at & 2) + 1] ?? 0), state, at);
    left = state[at] ?? 0;
    right = state[at + 1] ?? 0;
  }
}

export interface BcryptJob {
  readonly password: Uint8Array;
  readonly salt: Uint8Array;
  readonly cost: number;
}

function digest(start: Int32Array, { password, salt, cost }: BcryptJob): Uint8Array {
  const state = start.slice();
  const keyWords = cycledWords(Uint8Array.of(...password.subarray(0, 72), 0), 18);
  const saltWords = cycledWords(salt, 18);
  const noSalt = new Int32Array(4);
  expandKey(state, keyWords, saltWords);
  for (let round = 0; round < 2 ** cost; round++) {
    expandKey(state, keyWords, noSalt);
    expandKey(state, saltWords, noSalt);
  }
  const text = cycledWords(new TextEncoder().encode('OrpheanBeholderScryDoubt'), 6);
  for (let i = 0; i < 64 * 6; i += 2) {
    encrypt(state, text[i % 6] ?? 0, text[(i % 6) + 1] ?? 0, text, i % 6);
  }
  return Uint8Array.from({ length: 23 }, (_, i) => (text[i >> 2] ?? 0) >>> (24 - 8 * (i & 3)));
}

function serve(): void {
  const { parentPort } = process.getBuiltinModule('node:worker_threads');
  const start = initialState();
  parentPort?.on('message', (job: BcryptJob) => parentPort.postMessage(digest(start, job)));
}

/** The program of a thread that answers each `BcryptJob` with the 23 bytes of its hash. */
export const threadSource = (): string =>
  [arctangent, initialState, cycledWords, encrypt, expandKey, digest, `(${serve})()`].join(';\n');
