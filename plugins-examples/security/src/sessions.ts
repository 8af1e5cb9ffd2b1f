// A session is a signed token. It ends at its expiry, or early by an entry in the storage.
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { HttpError, type MaybePromise, type Storage } from 'tsddy/sdk';
import type { TokenKey } from './keys.ts';
import { rolesOf, type Claims } from './rules.ts';

/** How long a thread goes by its last look at a session. Signing out takes this long. */
const FRESH_MS = 1000;
const LONGEST_TOKEN = 16_384;
const ENDED = 'security/ended';

export const digest = (...parts: unknown[]) =>
  createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 32);

/** By the claims, since one token can be spelled in several ways. */
const entryOf = ({ exp, jti }: Claims) => `${ENDED}/${Math.ceil(Number(exp))}-${digest(jti)}`;

/** When this resolves, no thread of any server that shares the storage takes the token. */
export async function endSession(storage: Storage, claims: Claims): Promise<void> {
  await storage.store(entryOf(claims), Buffer.from('ended'));
  await sleep(FRESH_MS + 10);
}

/** Entries outlast their tokens by an hour, for servers whose clocks are behind. */
export async function sweepEndedSessions(storage: Storage): Promise<void> {
  for (const key of await storage.list(ENDED)) {
    const expiry = Number.parseInt(key.slice(ENDED.length + 1));
    if (expiry + 3600 < Date.now() / 1000) await storage.delete(key);
  }
}

export async function signToken(claims: Claims, { id, algorithms, signing }: TokenKey) {
  if (!signing) throw new Error('the key cannot sign');
  const { SignJWT } = await import('jose');
  return new SignJWT(claims)
    .setProtectedHeader({ alg: algorithms[0], typ: 'JWT', kid: id })
    .sign(signing);
}

export interface VerifierOptions {
  readonly keys: readonly TokenKey[];
  /** The portals whose tokens count. Without it, all that the keys have signed do. */
  readonly portals: readonly string[] | undefined;
  readonly storage: Storage;
  /** Whether the portal still has the token's store or provider, and a local user is unchanged. */
  isCurrent(claims: Claims): MaybePromise<boolean>;
}

export class Verifier {
  readonly #options: VerifierOptions;
  readonly #recent = new LRUCache<string, { claims: Claims; until: number }>({
    maxSize: 2 ** 21,
    sizeCalculation: (_, token) => 3 * token.length + 200,
  });

  constructor(options: VerifierOptions) {
    this.#options = options;
  }

  /** The claims of the first token that is good. It waits only if none has been seen just now. */
  verify([token, ...others]: readonly string[]): MaybePromise<Claims | undefined> {
    if (token === undefined) return undefined;
    const known = this.#recent.get(token);
    if (known && performance.now() < known.until) return known.claims;
    return this.#check(token).then((claims) => claims ?? this.verify(others));
  }

  async #check(token: string): Promise<Claims | undefined> {
    const { portals, storage, isCurrent } = this.#options;
    const payload = token.length <= LONGEST_TOKEN && (await this.#open(token));
    if (!payload || (portals && !portals.some((name) => name === payload.portal))) return undefined;
    const until = performance.now() + Math.min(FRESH_MS, Number(payload.exp) * 1000 - Date.now());
    try {
      if ((await storage.load(entryOf(payload))) || !(await isCurrent(payload))) return undefined;
    } catch (error) {
      throw new HttpError(503, error);
    }
    const roles = rolesOf(payload);
    const scopes = payload.scopes ?? payload.scope;
    const claims = {
      ...payload,
      roles: roles.length > 0 ? roles : ['anonymous', 'guest'],
      scopes: typeof scopes === 'string' ? scopes.split(' ') : scopes,
    };
    // A copy, or the key would hold on to the whole header that it was cut from.
    this.#recent.set(Buffer.from(token).toString(), { claims, until });
    return claims;
  }

  async #open(token: string): Promise<Claims | undefined> {
    const { jwtVerify } = await import('jose');
    for (const { verifying, algorithms } of this.#options.keys) {
      const options = { algorithms: [...algorithms], requiredClaims: ['exp'] };
      const verified = await jwtVerify(token, verifying, options).catch(() => undefined);
      if (verified) return verified.payload;
    }
    return undefined;
  }
}
