import { hash, type X509Certificate } from 'node:crypto';
import { getCACertificates } from 'node:tls';
import type {
  ClientVerifier,
  ConfigPath,
  Context,
  TlsConnectionPolicy,
  TrustPool,
} from '../../../sdk/index.ts';
import { fromBase64Der } from '../x509/pem.ts';

type Config = NonNullable<TlsConnectionPolicy['client_authentication']>;
type Mode = NonNullable<Config['mode']>;

async function loadPools(ctx: Context, config: Config, path: ConfigPath): Promise<TrustPool[]> {
  const { ca, trusted_ca_certs: inline = [], trusted_ca_certs_pem_files: files = [] } = config;
  const older = [
    ...(inline.length > 0 ? [{ provider: 'inline', trusted_ca_certs: inline }] : []),
    ...(files.length > 0 ? [{ provider: 'file', pem_files: files }] : []),
  ];
  if (older.length === 0) return ctx.loadAll('tls.ca_pool.source', ca ? [ca] : []);
  if (ca) throw ctx.error('give the CAs as a trust pool or in the older fields, not both', ...path);
  ctx.warn('trusted_ca_certs and trusted_ca_certs_pem_files are outdated; use ca', ...path);
  return ctx.loadAll('tls.ca_pool.source', older);
}

/** What one connection policy demands of clients. */
export class ClientAuth {
  readonly requires: boolean;
  readonly verifies: boolean;
  /** The CAs, from `prepare` on. */
  authorities: string[] = [];
  /** Equal only where the handshake checks clients alike. Known from `prepare` on. */
  fingerprint = '';
  readonly #pools: readonly TrustPool[];
  readonly #verifiers: readonly ClientVerifier[];

  constructor(mode: Mode, pools: readonly TrustPool[], verifiers: readonly ClientVerifier[]) {
    this.requires = mode.startsWith('require');
    this.verifies = mode.includes('verify');
    this.#pools = pools;
    this.#verifiers = verifiers;
  }

  /** Undefined if the config asks nothing. */
  static async load(
    ctx: Context,
    config: Config,
    path: ConfigPath,
  ): Promise<ClientAuth | undefined> {
    const pools = await loadPools(ctx, config, path);
    const written = [...(config.verifiers ?? [])];
    const certificates = config.trusted_leaf_certs?.map(fromBase64Der) ?? [];
    if (certificates.length > 0) {
      ctx.warn('trusted_leaf_certs is outdated; use the leaf verifier', ...path);
      written.push({ verifier: 'leaf', leaf_certs_loaders: [{ loader: 'pem', certificates }] });
    }
    if (!config.mode && pools.length + written.length === 0) return undefined;
    const mode = config.mode ?? (pools.length > 0 ? 'require_and_verify' : 'require');
    if (pools.length === 0 && mode.includes('verify')) {
      if (certificates.length === 0)
        ctx.warn("there is no trust pool, so the system's CAs are trusted", ...path);
      pools.push({
        certificates: () => (certificates.length > 0 ? certificates : getCACertificates('system')),
      });
    }
    return new ClientAuth(mode, pools, await ctx.loadAll('tls.client_auth.verifier', written));
  }

  async prepare(): Promise<void> {
    const lists = await Promise.all(this.#pools.map(async (pool) => pool.certificates()));
    if (lists.some((list) => list.length === 0))
      throw new Error('a trust pool for clients is empty');
    this.authorities = lists.flat();
    this.fingerprint = hash('sha256', `${this.requires} ${this.verifies} ${this.authorities}`);
  }

  /** Throws to refuse. `authorized` tells whether the certificate came from one of the CAs. */
  async check(certificate: X509Certificate | undefined, authorized: boolean): Promise<void> {
    if (!certificate && this.requires) throw new Error('the client showed no certificate');
    // A resumed session is as authorized as when it began, which may be days ago.
    if (certificate && this.verifies && !(authorized && certificate.validToDate >= new Date())) {
      throw new Error("the client's certificate is not trusted");
    }
    for (const verifier of this.#verifiers) await verifier.verify(certificate);
  }

  /** Whether the verifiers take the certificate without having to wait for anything. */
  passesAtOnce(certificate: X509Certificate | undefined): boolean {
    try {
      return this.#verifiers.every(
        (verifier) => !verifier.verify(certificate)?.catch(() => undefined),
      );
    } catch {
      return false;
    }
  }
}
