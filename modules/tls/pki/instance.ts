import {
  didYouMean,
  parseDuration,
  programName,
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
  /** The IDs of the CAs to open in `start`. */
  readonly #wanted = new Set<string>();
  readonly #opened = new Set<Authority>();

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
        open: () => this.#open(id),
      });
    }
  }

  authority(id: string, { lazy = false } = {}): CertificateAuthority {
    const handle = this.#handles.get(id);
    if (!handle) {
      const hint = didYouMean(id, this.#handles.keys()) ?? 'define it in the pki app';
      throw new Error(`there is no certificate authority "${id}"; ${hint}`);
    }
    if (!lazy) this.#wanted.add(id);
    return handle;
  }

  async start(): Promise<void> {
    for (const id of this.#wanted) await this.#open(id);
  }

  async #open(id: string): Promise<void> {
    const authority = this.authorities.get(id);
    if (!authority || this.#opened.has(authority)) return;
    this.#opened.add(authority);
    const { signal, log } = this.#ctx;
    const { maintenance_interval: interval, install_trust: hints = true } = authority.config;
    const { root } = await authority.certificates();
    repeat(parseDuration(interval, 600_000), signal, () => authority.maintain());
    if (!hints) return;
    const command = `${programName()} trust${id === DEFAULT_AUTHORITY ? '' : ` --ca ${id}`}`;
    // The pool makes it once for each root, however often the config is reloaded.
    this.#ctx.pool(`pki hint ${root}`, () => {
      log.info(`to make this machine trust the local CA, run: ${command}`, { ca: id });
    });
  }
}
