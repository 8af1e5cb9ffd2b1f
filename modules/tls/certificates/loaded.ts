import { createPrivateKey } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import {
  messageOf,
  type CertificateLoader,
  type Context,
  type LoadedKeyPair,
} from '../../../sdk/index.ts';
import { Certificate } from '../certificate.ts';

interface Source {
  readonly loader: CertificateLoader;
  version: string | undefined;
  /** By the pair's `source`. */
  certificates: Map<string, Certificate>;
}

/** One file may be listed twice, with other tags. */
const keyOf = ({ source, tags }: LoadedKeyPair) => `${source} ${tags}`;

/** The certificates that the config supplies itself. */
export class LoadedCertificates {
  all: readonly Certificate[] = [];
  readonly #sources: Source[] = [];
  #byName = new Map<string, Certificate[]>();
  /** Kinds of pair that OpenSSL has taken. Trying each of thousands would take seconds. */
  readonly #tried = new Set<string>();

  /** `refuse` throws for a pair that cannot be served. */
  async add(
    loader: CertificateLoader,
    refuse: (pair: LoadedKeyPair, error: unknown) => never,
  ): Promise<void> {
    const version = await loader.version?.();
    const certificates = new Map<string, Certificate>();
    for (const pair of await loader.load()) {
      try {
        certificates.set(keyOf(pair), this.#parse(pair));
      } catch (error) {
        refuse(pair, error);
      }
    }
    this.#sources.push({ loader, version, certificates });
    this.#index();
  }

  get mayChange(): boolean {
    return this.#sources.some(({ version }) => version !== undefined);
  }

  /** Those that have exactly this name, which may be a wildcard. */
  named(name: string): readonly Certificate[] {
    return this.#byName.get(name) ?? [];
  }

  /** Picks up what was replaced, and tells whether anything was. A broken pair keeps its last state. */
  async refresh({ log }: Context): Promise<boolean> {
    let changed = false;
    const complain = (error: unknown) =>
      log.warn('keeping the certificate that was loaded before', { error });
    for (const source of this.#sources) {
      try {
        const version = await source.loader.version?.();
        if (version === source.version) continue;
        source.version = version;
        const next = new Map<string, Certificate>();
        for (const pair of await source.loader.load()) {
          let certificate = source.certificates.get(keyOf(pair));
          try {
            const fresh = this.#parse(pair);
            if (fresh.chain !== certificate?.chain) {
              log.info('loaded a changed certificate', { source: pair.source });
              certificate = fresh;
            }
          } catch (error) {
            complain(error);
          }
          if (certificate) next.set(keyOf(pair), certificate);
        }
        source.certificates = next;
        changed = true;
      } catch (error) {
        complain(error);
      }
    }
    if (changed) this.#index();
    return changed;
  }

  /** Also refuses what would fail only at a handshake: a weak key, or a damaged intermediate. */
  #parse(pair: LoadedKeyPair): Certificate {
    try {
      const certificate = new Certificate(pair, pair.tags);
      const { chain, key } = certificate;
      const { modulusLength, namedCurve } = createPrivateKey(key).asymmetricKeyDetails ?? {};
      const kind = `${modulusLength} ${namedCurve} ${chain.slice(chain.indexOf('-----END'))}`;
      if (!this.#tried.has(kind)) createSecureContext({ cert: chain, key, ca: [] });
      this.#tried.add(kind);
      return certificate;
    } catch (error) {
      throw new Error(`${pair.source}: ${messageOf(error)}`, { cause: error });
    }
  }

  #index(): void {
    this.all = this.#sources.flatMap(({ certificates }) => [...certificates.values()]);
    this.#byName = new Map();
    for (const certificate of this.all) {
      for (const name of certificate.names) this.#byName.getOrInsert(name, []).push(certificate);
    }
  }
}
