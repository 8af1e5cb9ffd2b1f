import {
  formatDuration,
  IssuerError,
  parseDuration,
  type CertificateIssuer,
  type CertificateOrder,
  type Context,
  type Lifecycle,
} from '../../../../sdk/index.ts';
import { readCertificateFiles } from '../../x509/pem.ts';
import { Accounts } from './accounts.ts';
import { loadChallenges } from './challenges/solvers.ts';
import { placeOrder } from './order.ts';
import { Pacing } from './pacing.ts';
import { AcmeClient } from './protocol/client.ts';
import { Refusal } from './protocol/problem.ts';
import { Transport } from './protocol/transport.ts';
import { fetchRenewalWindow } from './renewal-info.ts';
import type { AcmeConfig } from './schema.ts';
import { caSettingsOf, isOnOwnNetwork, wouldCertify, type CaSettings } from './settings.ts';

export async function acmeIssuer(
  config: AcmeConfig,
  ctx: Context,
): Promise<CertificateIssuer & Lifecycle> {
  const { log } = ctx;
  const settings = caSettingsOf(config, ctx);
  const rootFiles = config.trusted_roots_pem_files?.map((file) => ctx.placeholders(file)()) ?? [];
  const transport = new Transport({
    roots: rootFiles.length > 0 ? await readCertificateFiles(rootFiles) : undefined,
    proxy: config.network_proxy && (await ctx.load('network_proxy', config.network_proxy)),
    userAgent: `tsddy/${ctx.host.build.version}`,
  });
  const caOf = (ca: CaSettings) => ({
    transport,
    url: ca.url.href,
    accounts: new Accounts(ca, log),
    pacing: isOnOwnNetwork(ca.url)
      ? undefined
      : ctx.pool(`pace of ${ca.url.href}`, () => new Pacing()),
  });
  const main = caOf(settings.main);
  const rehearsal = settings.rehearsal && caOf(settings.rehearsal);
  const { storageKey } = settings.main;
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

  async function orderFrom(ca: typeof main, given: CertificateOrder) {
    await ca.pacing?.wait(given.signal);
    const deadline = timeout > 0 ? [AbortSignal.timeout(Math.ceil(timeout))] : [];
    const order = { ...given, signal: AbortSignal.any([given.signal, ...deadline]) };
    const solvers = solversFor(order);
    if (solvers.length === 0) throw new IssuerError('every challenge is disabled');
    const client = new AcmeClient(ca, order.signal);
    try {
      return await ca.accounts.use(client, order, async (account) => {
        const { chain, url } = await placeOrder({
          ...order,
          ...wishes,
          client,
          account,
          solvers,
          log,
        });
        return { chain, metadata: { url, ca: ca.url, account: account.url } };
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
    ...answers,
    canIssue: (name) => wouldCertify(settings.main.url, name),
    async issue(order) {
      const wildcard = order.names.find((name) => name.startsWith('*'));
      if (wildcard && !config.challenges?.dns && !isOnOwnNetwork(settings.main.url)) {
        throw new IssuerError(`${wildcard} needs the DNS challenge; name a provider after \`dns\``);
      }
      // Whatever went wrong before should not use up the limits of the real CA again.
      if (rehearsal && order.failures > 0)
        await orderFrom(rehearsal, { ...order, replaces: undefined });
      return orderFrom(main, order);
    },
    async revoke({ certificate, key, reason, ...call }) {
      const client = new AcmeClient(main, call.signal);
      const { revokeCert } = await client.directory();
      const request = { certificate: certificate.raw.toString('base64url'), reason };
      try {
        // The certificate's own key may always revoke it, whichever account ordered it.
        await client.post(revokeCert, { key }, request);
      } catch (error) {
        if (error instanceof Refusal && error.kind === 'alreadyRevoked') return;
        if (!(error instanceof Refusal) || error.status >= 429) throw error;
        await main.accounts.use(client, call, (account) =>
          client.post(revokeCert, account, request),
        );
      }
    },
    renewalWindow: (certificate, { signal }) =>
      fetchRenewalWindow(new AcmeClient(main, signal), certificate),
    cleanup: () => transport.close(),
  };
}
