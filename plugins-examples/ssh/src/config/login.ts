import { homedir, userInfo } from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Algorithms } from 'ssh2';
import { KeyFile, parseAuthorizedKey, type AuthorizedKey } from '../authorized-keys.ts';
import type { Peer } from './matchers.ts';
import type { Place } from './place.ts';
import { CIPHERS, KEY_EXCHANGES, MACS, type LoginConfig } from './schema.ts';

const REREAD_MS = 1000;

/** Who may log in, and how. */
export interface Login {
  readonly algorithms: Algorithms;
  readonly mostTries: number;
  readonly keyFiles: readonly string[];
  /** The line that admits this user with this key, from where the peer is, now. */
  find(peer: Peer, user: string, key: Buffer): AuthorizedKey | undefined;
}

type KeySource = { readonly keys: readonly AuthorizedKey[] };

function loadSource(place: Place, text: string): KeySource {
  if (/^https?:/i.test(text)) throw place.unbuilt('fetching keys over HTTP or HTTPS');
  if (!text.startsWith('file:')) return { keys: [place.attempt(() => parseAuthorizedKey(text))] };
  const file = place.attempt(() => new KeyFile(fileURLToPath(place.expand(text)), place.ctx.log));
  if (file.failure) throw place.error(file.failure);
  return file;
}

function loadSources(place: Place, { authentication }: LoginConfig): Map<string, KeySource[]> {
  const providers = authentication?.public_key?.providers;
  const sources = new Map<string, KeySource[]>();
  for (const [index, { username, keys = [] }] of (providers?.static?.users ?? []).entries()) {
    const at = place.at('public_key', 'providers', 'static', 'users', index, 'keys');
    sources.getOrInsert(username, []).push(...keys.map((key, n) => loadSource(at.at(n), key)));
  }
  if (providers?.os) {
    const { username } = place.attempt(() => userInfo());
    const file = new KeyFile(path.join(homedir(), '.ssh/authorized_keys'), place.ctx.log);
    if (file.failure) place.warn(file.failure);
    place.warn(`the provider os admits only ${username}, as whom the server runs`);
    sources.getOrInsert(username, []).push(file);
  }
  if (sources.size === 0) place.warn('no user has a key, so nobody can log in');
  return sources;
}

const orAll = <Name>(names: Name[] | undefined, all: readonly Name[]) =>
  names?.length ? names : [...all];

export function loadLogin(place: Place, config: LoginConfig): Login {
  const { signer, authentication } = config;
  const { allow_users: allowed = [], deny_users: denied = [] } = authentication ?? {};
  const within = place.at('authentication');
  place.refuse(config, 'no_client_auth', 'server_version', 'banner');
  within.refuse(authentication, 'username_password', 'interactive', 'allow_groups', 'deny_groups');
  if (signer && signer.module !== 'fallback') {
    throw place.at('signer').unbuilt(`the signer ${signer.module}`);
  }
  place.at('signer').refuse(signer, 'storage', 'keys', 'file_system');
  const sources = loadSources(within, config);
  const files = [...sources.values()].flat().filter((source) => source instanceof KeyFile);
  let readAt = performance.now();

  return {
    algorithms: {
      kex: orAll(config.key_exchanges, KEY_EXCHANGES),
      cipher: orAll(config.ciphers, CIPHERS),
      hmac: orAll(config.ma_cs, MACS),
      compress: ['none'],
    },
    mostTries: config.max_auth_tries || 6,
    keyFiles: files.map((file) => file.path),
    find(peer, user, key) {
      // All files, so that the time which an answer takes does not tell who has one.
      if (performance.now() - readAt > REREAD_MS) {
        for (const file of files) file.refresh();
        readAt = performance.now();
      }
      if (denied.includes(user) || (allowed.length > 0 && !allowed.includes(user))) return;
      return (sources.get(user) ?? [])
        .flatMap((source) => source.keys)
        .find(
          (line) =>
            line.blob.equals(key) && line.isFrom(peer.remoteAddress) && Date.now() < line.expires,
        );
    },
  };
}
