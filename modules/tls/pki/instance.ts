import {
  didYouMean,
  parseDuration,
  type CertificateAuthority,
  type Context,
  type PkiApp,
} from '../../../sdk/index.ts';
import { repeat } from '../waiting.ts';
import { intermediateLifetime, type Authority } from './authority.ts';
import type { AuthorityConfig } from './schema.ts';

export const DEFAULT_AUTHORITY = 'local';

/** The `pki` app on one thread. */
export class Pki implements PkiApp {
  /** Empty on the workers. */
  readonly authorities: ReadonlyMap<string, Authority>;
  readonly #ctx: Context;
  readonly #handles = new Map<string, CertificateAuthority>();
  /** The CAs that modules have asked for. The others are not created until they are needed. */
  readonly #used = new Set<Authority>();

  constructor(
    ctx: Context,
    configs: Record<string, AuthorityConfig>,
    authorities: ReadonlyMap<string, Authority>,
  ) {
    this.#ctx = ctx;
    this.authorities = authorities;
    for (const [id, config] of Object.entries(configs)) {
      // `create` runs on the main thread only, which has them all.
      const remote = ctx.singleton(id, () => authorities.get(id) as Authority);
      this.#handles.set(id, {
        id,
        intermediateLifetime: config.intermediate ? undefined : intermediateLifetime(config),
        certificates: () => remote.certificates(),
        sign: (request) => remote.sign(request),
      });
    }
  }

  authority(id: string): CertificateAuthority {
    const handle = this.#handles.get(id);
    if (!handle) {
      const hint = didYouMean(id, this.#handles.keys()) ?? 'define it in the pki app';
      throw new Error(`there is no certificate authority "${id}"; ${hint}`);
    }
    const own = this.authorities.get(id);
    if (own) this.#used.add(own);
    return handle;
  }

  async start(): Promise<void> {
    const { signal, log } = this.#ctx;
    for (const authority of this.#used) {
      const { id, config } = authority;
      const { root } = await authority.certificates();
      repeat(parseDuration(config.maintenance_interval, 600_000), signal, () =>
        authority.maintain(),
      );
      if (config.install_trust === false) continue;
      const command = id === DEFAULT_AUTHORITY ? 'tsddy trust' : `tsddy trust --ca ${id}`;
      this.#ctx.pool(`pki hint ${root}`, () => {
        log.info(`to make this machine trust the local CA, run: ${command}`, { ca: id });
      });
    }
  }
}
