// Certificates from the local API of tailscaled, which obtains and renews them itself.
import { LRUCache } from 'lru-cache';
import type { CertificateManager, Context, TlsKeyPair } from '../../sdk/index.ts';
import { httpClient, RequestError } from '../../sdk/net/index.ts';
import { coveringNames, isCertifiable, isTailscaleName } from './names.ts';
import { bundle } from './x509/pem.ts';

/** tailscaled refuses any other host. */
const LOCAL_API = 'http://local-tailscaled.sock/localapi/v0';
const SOCKETS: Partial<Record<NodeJS.Platform, string>> = {
  win32: String.raw`\\.\pipe\ProtectedPrefix\Administrators\Tailscale\tailscaled`,
  darwin: '/var/run/tailscaled.socket',
};
/** The first request for a name waits for its order. */
const TIMEOUT = 60_000;
const REUSE_MS = 60_000;
const MOST_NAMES = 64;
const PERMIT = 'set TS_PERMIT_CERT_UID for tailscaled to the user that this server runs as';

const socketPath = () =>
  process.env.TS_SOCKET || SOCKETS[process.platform] || '/var/run/tailscale/tailscaled.sock';

/** Answers for the names that this machine has in its tailnet, and passes on all others. */
export function tailscaleManager({ log }: Context): CertificateManager {
  const client = httpClient({ socketPath: socketPath(), timeout: TIMEOUT });

  async function get(path: string, signal: AbortSignal): Promise<string> {
    const { status, text } = await client.request(LOCAL_API + path, { signal }).catch((cause) => {
      if (!(cause instanceof RequestError)) throw cause;
      throw new Error(`cannot reach tailscaled at ${cause.message}`, { cause });
    });
    if (status === 200) return text;
    const hint = status === 403 ? `; ${PERMIT}` : '';
    throw new Error(`tailscaled answered ${status}: ${text.trim().slice(0, 500)}${hint}`);
  }

  async function isOwnName(name: string, signal: AbortSignal): Promise<boolean> {
    const domains: string[] =
      JSON.parse(await get('/status?peers=false', signal)).CertDomains ?? [];
    if (domains.length === 0) {
      log.warn('Tailscale offers no certificates; log in, and turn on HTTPS for the tailnet');
    }
    return coveringNames(name).some((each) => domains.includes(each));
  }

  const pairs = new LRUCache<string, TlsKeyPair>({
    maxSize: MOST_NAMES,
    sizeCalculation: () => 1,
    ttl: REUSE_MS,
    noDeleteOnStaleGet: true,
  });
  // Apart from the cache, so that made-up names push nothing out of it.
  const underWay = new Map<string, Promise<TlsKeyPair | undefined>>();

  async function refresh(name: string, signal: AbortSignal): Promise<TlsKeyPair | undefined> {
    let pair = pairs.get(name, { allowStale: true });
    try {
      // tailscaled refuses a foreign name itself, so a status that cannot be had stops nothing.
      const isOwn = await isOwnName(name, signal).catch(() => true);
      pair = isOwn ? bundle(await get(`/cert/${name}?type=pair`, signal)) : undefined;
    } catch (error) {
      if (!pair) throw error;
      log.warn('serving the last certificate from Tailscale', { identifier: name, error });
    }
    pairs.set(name, pair);
    return pair;
  }

  return {
    async getCertificate({ serverName: name }, signal) {
      if (!isTailscaleName(name) || !isCertifiable(name) || name.includes('*')) return undefined;
      const ask = () => refresh(name, signal).finally(() => underWay.delete(name));
      return pairs.get(name) ?? underWay.getOrInsertComputed(name, ask);
    },
  };
}
