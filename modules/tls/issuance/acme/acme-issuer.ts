import {
  formatDuration,
  IssuerError,
  parseDuration,
  type CertificateIssuer,
  type CertificateOrder,
  type Context,
  type Revocation,
} from '../../../../sdk/index.ts';
import { httpClient } from '../../../../sdk/net/index.ts';
import { isTailscaleName } from '../../names.ts';
import { readCertificateFiles } from '../../x509/pem.ts';
import { Accounts } from './accounts.ts';
import { loadChallenges } from './challenges/solvers.ts';
import { placeOrder } from './order.ts';
import { Pacing } from './pacing.ts';
import { Ca } from './protocol/ca.ts';
import { isFinalRefusal, Refusal } from './protocol/problem.ts';
import type { Session } from './protocol/session.ts';
import { fetchRenewalWindow } from './renewal-info.ts';
import type { AcmeConfig } from './schema.ts';
import { caSettingsOf, isOnOwnNetwork, wouldCertify, type CaSettings } from './settings.ts';

const KEY_COMPROMISE = 1;

/**
 * Let's Encrypt takes any request that is signed with the certificate's key for a key compromise,
 * and blocks the key for good. So that key signs for this reason alone.
 */
async function revoke(ca: Ca, accounts: Accounts, revocation: Revocation): Promise<void> {
  const { certificate, key, reason, metadata, storage, signal } = revocation;
  const send = async (session: Session) =>
    void (await session.revoke(certificate, reason).catch((error: unknown) => {
      if (!(error instanceof Refusal && error.kind === 'alreadyRevoked')) throw error;
    }));
  if (reason === KEY_COMPROMISE) {
    try {
      return await send(await ca.open({ key }, signal));
    } catch (error) {
      if (!isFinalRefusal(error)) throw error;
    }
  }
  const orderer = await accounts.withUrl(String(Object(metadata).account), storage);
  return orderer ? send(await ca.open(orderer, signal)) : accounts.use(revocation, send);
}

export async function acmeIssuer(config: AcmeConfig, ctx: Context): Promise<CertificateIssuer> {
  const { log } = ctx;
  const settings = caSettingsOf(config, ctx);
  const rootFiles = config.trusted_roots_pem_files?.map((file) => ctx.placeholders(file)()) ?? [];
  const client = httpClient({
    tls: { roots: await readCertificateFiles(rootFiles), systemRoots: rootFiles.length === 0 },
    proxy: config.network_proxy && (await ctx.load('network_proxy', config.network_proxy)),
    headers: { 'user-agent': `tsddy/${ctx.host.build.version}` },
  });
  function caOf(each: CaSettings) {
    const ca = new Ca(each.url.href, client);
    return {
      ca,
      accounts: new Accounts(ca, each, log),
      pacing: isOnOwnNetwork(each.url)
        ? undefined
        : ctx.pool(`pace of ${ca.url}`, () => new Pacing()),
    };
  }
  const main = caOf(settings.main);
  const rehearsal = settings.rehearsal && caOf(settings.rehearsal);
  const { storageKey, formerStorageKeys, url: mainUrl } = settings.main;
  const isPrivateCa =
    isOnOwnNetwork(mainUrl) || isTailscaleName(mainUrl.hostname) || rootFiles.length > 0;
  const { solversFor, ...answers } = await loadChallenges(
    config.challenges ?? {},
    storageKey,
    (storage) => main.accounts.key(storage),
    ctx,
  );
  const timeout = parseDuration(config.acme_timeout);
  const lifetime = parseDuration(config.certificate_lifetime);
  if (lifetime < 0) throw ctx.error('a lifetime cannot be negative', 'certificate_lifetime');
  const wishes = {
    profile: config.profile || undefined,
    lifetime,
    preferredChains: config.preferred_chains,
  };

  async function orderFrom({ ca, accounts, pacing }: typeof main, given: CertificateOrder) {
    await pacing?.wait(given.signal);
    const deadline = timeout > 0 ? [AbortSignal.timeout(Math.ceil(timeout))] : [];
    const order = { ...given, signal: AbortSignal.any([given.signal, ...deadline]) };
    const solvers = solversFor(order);
    if (solvers.length === 0) throw new IssuerError('every challenge is disabled');
    try {
      return await accounts.use(order, async (session) => {
        const { chain, url } = await placeOrder({
          ...order,
          ...wishes,
          session,
          solvers,
          log,
        });
        return { chain, metadata: { url, ca: ca.url, account: session.signer.url } };
      });
    } catch (cause) {
      if (!deadline[0]?.aborted) throw cause;
      throw new IssuerError(
        `the order took longer than its timeout of ${formatDuration(timeout)}`,
        { cause },
      );
    }
  }

  return {
    storageKey,
    formerStorageKeys,
    ...answers,
    canIssue: (name) => wouldCertify(mainUrl, name) && (isPrivateCa || !isTailscaleName(name)),
    async issue(order) {
      const wildcard = order.names.find((name) => name.startsWith('*'));
      if (wildcard && !config.challenges?.dns && !isOnOwnNetwork(mainUrl)) {
        throw new IssuerError(`${wildcard} needs the DNS challenge; name a provider after \`dns\``);
      }
      // Whatever went wrong before should not use up the limits of the real CA again.
      if (rehearsal && order.failures > 0 && !order.unfinished?.id)
        await orderFrom(rehearsal, { ...order, replaces: undefined, unfinished: undefined });
      return orderFrom(main, order);
    },
    revoke: (revocation) => revoke(main.ca, main.accounts, revocation),
    renewalWindow: (certificate, { signal }) => fetchRenewalWindow(main.ca, certificate, signal),
  };
}
