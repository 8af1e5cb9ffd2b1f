import { isIP } from 'node:net';
import type {
  CertificateIssuer,
  CertificateManager,
  ConfigPath,
  Context,
  ModuleConfig,
} from '../../../sdk/index.ts';
import { NameIndex } from '../name-index.ts';
import { coveringNames, isPublicName, isTailscaleName, normalizeName } from '../names.ts';
import type { PolicyConfig } from '../schema.ts';
import { storageOf } from '../stored-text.ts';
import { tailscaleManager } from '../tailscale.ts';
import { isKeyType, KEY_TYPES } from '../x509/keys.ts';
import { isLocal, type Policy, type Services } from './policy.ts';

type DefaultIssuer = 'acme' | 'internal';

/** The automation policies of one config, and the choice among them for a name. */
export class Policies {
  readonly all: Policy[] = [];
  readonly #ctx: Context;
  /** For names that no policy lists. It has no issuers. */
  readonly #base: Policy;
  #index = new NameIndex<Policy>([], () => undefined);
  /** Loaded only when a name needs them, so that a config without HTTPS has no CA. */
  readonly #defaults = new Map<DefaultIssuer, Promise<CertificateIssuer>>();
  /** The names under .ts.net that the config wants certificates for. */
  readonly #tailnetNames = new Set<string>();
  readonly #tailscale: CertificateManager;

  constructor(ctx: Context, services: Services) {
    this.#ctx = ctx;
    this.#tailscale = tailscaleManager(ctx);
    const nothing = { config: {}, fingerprint: '', subjects: [], issuers: [], managers: [] };
    this.#base = { ...nothing, storage: ctx.storage, keyType: 'p256', onDemand: false, services };
  }

  async load(configs: readonly PolicyConfig[]): Promise<void> {
    const listed = new Set<string>();
    for (const [index, config] of configs.entries()) {
      const place = ['automation', 'policies', index];
      const policy = await this.#loadOne(config, place);
      for (const name of policy.subjects.length > 0 ? policy.subjects : ['all other names']) {
        if (listed.has(name))
          throw this.#ctx.error(`two automation policies apply to ${name}`, ...place);
        listed.add(name);
      }
      this.all.push(policy);
    }
    this.#index = new NameIndex(this.all, ({ subjects }) =>
      subjects.length ? subjects : undefined,
    );
  }

  /** The policy that applies, before any default issuer is chosen. It may have no issuers. */
  matching(name: string): Policy {
    const written = this.#index.find(name) ?? this.#base;
    return isTailscaleName(name) ? this.#forTailnet(name, written) : written;
  }

  /** For a site under .ts.net that only `local_certs` gives a certificate: Tailscale's is better. */
  preferredManager(name: string): CertificateManager | undefined {
    if (!isTailscaleName(name) || !this.#isTailnetSite(name)) return undefined;
    const { subjects, issuers } = this.matching(name);
    return subjects.length === 0 && issuers.length > 0 ? this.#tailscale : undefined;
  }

  #isTailnetSite(name: string): boolean {
    return coveringNames(name).some((each) => this.#tailnetNames.has(each));
  }

  /**
   * No public CA can validate a name under .ts.net, so only a local CA or one that is named for it
   * is asked. Without such an issuer, Tailscale is asked at the handshake.
   */
  #forTailnet(name: string, written: Policy): Policy {
    const { subjects, managers, config } = written;
    const isNamed = subjects.length > 0 && managers.length === 0 && Boolean(config.issuers?.length);
    const issuers = written.issuers.filter(
      (issuer) => issuer.local || (isNamed && (issuer.canIssue?.(name) ?? true)),
    );
    if (issuers.length > 0 || !(written.onDemand || this.#isTailnetSite(name)))
      return { ...written, issuers };
    const isListed = config.get_certificate?.some(({ via }) => via === 'tailscale');
    const added = isListed ? [] : [this.#tailscale];
    return { ...written, issuers, managers: [...managers, ...added], onDemand: true };
  }

  /** The policy for a name of the config, with the issuers that suit the name. */
  async forManaged(name: string): Promise<Policy> {
    if (isTailscaleName(name)) this.#tailnetNames.add(name);
    const written = this.matching(name);
    if (written.subjects.length > 0 && written.issuers.length > 0) return written;
    const suitsDemand = isPublicName(name) || isLocal(written) || written.managers.length > 0;
    if (written.onDemand && suitsDemand) return written;
    const policy = { ...written, onDemand: false };
    // Public CAs certify addresses only on special terms, so the config has to name the issuer.
    const isPublic = isPublicName(name) && (!isIP(name) || policy.issuers.length > 0);
    const issuers = policy.issuers.filter((issuer) => isPublic || issuer.local);
    if (issuers.length > 0) return { ...policy, issuers };
    return this.#withDefault(policy, isPublic ? 'acme' : 'internal');
  }

  /** A policy apart from the config's, which has nothing but these issuers. */
  async withIssuers(configs: readonly ModuleConfig[]): Promise<Policy> {
    const issuers = await this.#loadIssuers(configs, []);
    return { ...this.#base, issuers, fingerprint: JSON.stringify(configs) };
  }

  async #loadIssuers(configs: readonly ModuleConfig[] | undefined, place: ConfigPath) {
    const issuers = await this.#ctx.loadAll('tls.issuance', configs);
    if (this.#base.services.dns.provider || !issuers.some(({ needsDns }) => needsDns))
      return issuers;
    const message =
      'the DNS challenge has no provider; name one after dns, or set the global option dns';
    throw this.#ctx.error(message, ...place);
  }

  async #withDefault(policy: Policy, module: DefaultIssuer): Promise<Policy> {
    const load = () => this.#ctx.load('tls.issuance', { module });
    return { ...policy, issuers: [await this.#defaults.getOrInsertComputed(module, load)] };
  }

  async #loadOne(config: PolicyConfig, place: ConfigPath): Promise<Policy> {
    const ctx = this.#ctx;
    const expand = (text: string) => ctx.placeholders(text, { unknown: 'error' })();
    const keyType = expand(config.key_type ?? '') || 'p256';
    if (!isKeyType(keyType)) {
      throw ctx.error(
        `"${keyType}" is not a key type; use ${KEY_TYPES.join(', ')}`,
        ...place,
        'key_type',
      );
    }
    const subjects = [...new Set(config.subjects?.map((name) => normalizeName(expand(name))))];
    const managers = await ctx.loadAll('tls.get_certificate', config.get_certificate);
    const policy = {
      config,
      fingerprint: JSON.stringify({ ...config, subjects: undefined }),
      subjects,
      issuers: await this.#loadIssuers(config.issuers, place),
      managers,
      storage: await storageOf(ctx, config.storage),
      keyType,
      onDemand: config.on_demand || managers.length > 0,
      services: this.#base.services,
    };
    if (!policy.onDemand || policy.issuers.length > 0) return policy;
    const isPrivate = subjects.length > 0 && !subjects.some(isPublicName);
    return this.#withDefault(policy, isPrivate ? 'internal' : 'acme');
  }
}
