import {
  parseDuration,
  programName,
  storageSegment,
  type AuthorityCertificates,
  type Context,
  type SigningRequest,
  type Storage,
} from '../../../sdk/index.ts';
import { isFromFuture } from '../certificate.ts';
import { storageOf, whileLocked } from '../stored-text.ts';
import {
  createCredentials,
  loadCredentials,
  readCredentials,
  signerOf,
  type Credentials,
} from './credentials.ts';
import type { AuthorityConfig } from './schema.ts';

const DAY = 24 * 3_600_000;
const ROOT_LIFETIME = 3600 * DAY;

interface Hierarchy {
  readonly root: Credentials;
  readonly intermediate: Credentials;
}

export const intermediateLifetime = (config: AuthorityConfig): number =>
  parseDuration(config.intermediate_lifetime, 7 * DAY);

const isIssuedBy = ({ certificate }: Credentials, root: Credentials) =>
  certificate.checkIssued(root.certificate) && certificate.verify(root.certificate.publicKey);

/** One CA. It lives on the main thread, and touches its storage only when it is first used. */
export class Authority {
  readonly id: string;
  readonly name: string;
  readonly config: AuthorityConfig;
  readonly #ctx: Context;
  readonly #storage: Storage;
  /** What the config supplies, in place of what would be made. */
  readonly #given: Partial<Hierarchy>;
  #current?: Hierarchy;
  #updating?: Promise<Hierarchy>;

  constructor(
    ctx: Context,
    id: string,
    config: AuthorityConfig,
    storage: Storage,
    given: Partial<Hierarchy>,
  ) {
    this.id = id;
    this.name = config.name || `${programName() === 'caddy' ? 'Caddy' : 'tsddy'} Local Authority`;
    this.config = config;
    this.#ctx = ctx;
    this.#storage = storage;
    this.#given = given;
  }

  static async load(ctx: Context, id: string, config: AuthorityConfig): Promise<Authority> {
    const [root, intermediate] = await Promise.all(
      [config.root, config.intermediate].map(readCredentials),
    );
    if (intermediate && !root) throw new Error('an intermediate of your own needs its root too');
    const signing = intermediate ?? root;
    if (signing && !signing.key)
      throw new Error(`the ${intermediate ? 'intermediate' : 'root'} needs its private_key`);
    if (intermediateLifetime(config) >= ROOT_LIFETIME) {
      throw new Error("intermediate_lifetime must be shorter than the root's 3600d");
    }
    return new Authority(ctx, id, config, await storageOf(ctx, config.storage), {
      root,
      intermediate,
    });
  }

  async certificates(): Promise<AuthorityCertificates> {
    const { root, intermediate } = await this.#hierarchy();
    return { root: root.pem, intermediate: intermediate.pem };
  }

  async sign({ csr, names, lifetime, signWithRoot }: SigningRequest): Promise<string> {
    const { checkRequest } = await import('../x509/request.ts');
    const { signLeaf } = await import('../x509/signing.ts');
    const publicKey = await checkRequest(csr, names);
    const { root, intermediate } = await this.#hierarchy();
    const leaf = await signLeaf(
      names,
      publicKey,
      lifetime,
      signerOf(signWithRoot ? root : intermediate),
    );
    return signWithRoot ? leaf : leaf + intermediate.pem;
  }

  /** Renews the intermediate if that is due, and warns of what only a person can renew. */
  async maintain(): Promise<void> {
    const { log } = this.#ctx;
    try {
      for (const [part, credentials] of Object.entries(await this.#hierarchy())) {
        const expires = credentials.certificate.validToDate;
        const { validFromDate: from } = credentials.certificate;
        if (isFromFuture(from.getTime())) {
          log.warn(`the ${part} is not yet valid; check this machine's clock`, {
            ca: this.id,
            valid_from: from,
          });
        } else if (this.#isDue(credentials))
          log.warn(`the ${part} expires soon`, { ca: this.id, expires });
      }
    } catch (error) {
      log.error('could not renew the intermediate', { ca: this.id, error });
    }
  }

  #isDue({ certificate }: Credentials): boolean {
    const [from, to] = [certificate.validFromDate.getTime(), certificate.validToDate.getTime()];
    // One that was made while the clock was ahead is of no use yet.
    if (isFromFuture(from)) return true;
    return to - Date.now() < (to - from) * (this.config.renewal_window_ratio || 0.2);
  }

  async #hierarchy(): Promise<Hierarchy> {
    const current = this.#current;
    if (current && !this.#isDue(current.intermediate)) return current;
    this.#updating ??= this.#update().finally(() => (this.#updating = undefined));
    return (this.#current = await this.#updating);
  }

  get #folder(): string {
    return `pki/authorities/${storageSegment(this.id)}`;
  }

  /** What there is and can be used. A damaged root is an error, as clients trust that very one. */
  async #read(): Promise<Partial<Hierarchy>> {
    if (this.#given.intermediate) return this.#given;
    const root = this.#given.root ?? (await loadCredentials(this.#storage, `${this.#folder}/root`));
    if (root instanceof Error) throw root;
    const stored = await loadCredentials(this.#storage, `${this.#folder}/intermediate`);
    if (!root || !stored || stored instanceof Error || !stored.key || !isIssuedBy(stored, root))
      return { root };
    // Without the root's key, or at the root's own end, there is no better one to be had.
    const isLast = !root.key || stored.certificate.validToDate >= root.certificate.validToDate;
    return { root, intermediate: isLast || !this.#isDue(stored) ? stored : undefined };
  }

  async #update(): Promise<Hierarchy> {
    const { root, intermediate } = await this.#read();
    if (root && intermediate) return { root, intermediate };
    return whileLocked(this.#storage, `pki_${this.id}`, undefined, async () => {
      const found = await this.#read();
      const { root_common_name: rootName, intermediate_common_name: name } = this.config;
      const parent =
        found.root ??
        (await this.#create(
          'root',
          rootName || '{pki.ca.name} - {time.now.year} ECC Root',
          ROOT_LIFETIME,
        ));
      const lifetime = intermediateLifetime(this.config);
      const create = () =>
        this.#create('intermediate', name || '{pki.ca.name} - ECC Intermediate', lifetime, parent);
      return { root: parent, intermediate: found.intermediate ?? (await create()) };
    });
  }

  async #create(part: keyof Hierarchy, template: string, lifetime: number, parent?: Credentials) {
    const scope = { placeholder: (key: string) => (key === 'pki.ca.name' ? this.name : undefined) };
    const name = this.#ctx.placeholders(template)(scope);
    const stem = `${this.#folder}/${part}`;
    const created = await createCredentials(this.#storage, stem, {
      name,
      lifetime,
      parent: parent && signerOf(parent),
    });
    this.#ctx.log.info(`created the ${part} certificate`, { ca: this.id, key: `${stem}.crt` });
    return created;
  }
}
