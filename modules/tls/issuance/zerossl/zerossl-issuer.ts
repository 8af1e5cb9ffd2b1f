import { setTimeout as sleep } from 'node:timers/promises';
import {
  IssuerError,
  type CertificateIssuer,
  type CertificateOrder,
  type Context,
} from '../../../../sdk/index.ts';
import { isPublicName, isTailscaleName } from '../../names.ts';
import { dnsPublisher } from '../acme/challenges/dns-publisher.ts';
import { OpenChallenges } from '../acme/challenges/open-challenges.ts';
import { temporaryListeners } from '../acme/challenges/temporary-listeners.ts';
import { ZEROSSL_API, zeroSslApi, ZeroSslError } from './api.ts';
import type { ZeroSslConfig } from './schema.ts';

interface Validation {
  readonly file_validation_url_http: string;
  readonly file_validation_content: readonly string[];
  readonly cname_validation_p1: string;
  readonly cname_validation_p2: string;
}

interface Certificate {
  readonly id: string;
  readonly status: string;
  readonly validation?: { readonly other_methods?: Record<string, Validation> };
}

const STORAGE_KEY = 'zerossl';
const LONGEST_WAIT = 10 * 60_000;
/** By their codes in RFC 5280. */
const REASONS: Readonly<Record<number, string>> = {
  0: 'Unspecified',
  1: 'keyCompromise',
  3: 'affiliationChanged',
  4: 'Superseded',
  5: 'cessationOfOperation',
};

const hasType = (error: unknown, type: string) =>
  error instanceof ZeroSslError && error.type === type;

function pemOf(csr: Uint8Array): string {
  const lines = Buffer.from(csr)
    .toString('base64')
    .replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN CERTIFICATE REQUEST-----\n${lines}-----END CERTIFICATE REQUEST-----\n`;
}

export async function zeroSslIssuer(
  config: ZeroSslConfig,
  ctx: Context,
): Promise<CertificateIssuer> {
  const key = ctx.placeholders(config.api_key, { unknown: 'empty' })().trim();
  if (!key) throw ctx.error('the API key is empty; is its variable set?', 'api_key');
  const call = zeroSslApi(config.api_url ?? ZEROSSL_API, key);
  const cname = config.cname_validation;
  const publish = cname?.provider && (await dnsPublisher(cname, ctx));
  if (cname && !publish)
    ctx.warn('without a DNS provider of its own, ZeroSSL validates over HTTP', 'cname_validation');
  // In the form that Caddy stores, so that each answers for the other.
  const files = new OpenChallenges<{ url: string; token: string }>(ctx, STORAGE_KEY, true);
  const listen = temporaryListeners(ctx, config.listen_host);

  async function present(
    name: string,
    validation: Validation,
    order: CertificateOrder,
    cleanup: AsyncDisposableStack,
  ) {
    if (publish) {
      const data = validation.cname_validation_p2.toLowerCase().replace(/\.?$/, '.');
      return publish(
        { name: validation.cname_validation_p1.toLowerCase(), type: 'CNAME', data },
        order,
        cleanup,
      );
    }
    const url = validation.file_validation_url_http;
    const token = validation.file_validation_content.join('\n');
    await files.open(name, { url, token }, order.storage, cleanup);
    const file = { path: new URL(url).pathname, body: token };
    await listen(config.alternate_http_port || order.ports.http, file, cleanup);
  }

  async function validate(
    { id, validation }: Certificate,
    order: CertificateOrder,
  ): Promise<Certificate> {
    const { signal } = order;
    await using cleanup = new AsyncDisposableStack();
    for (const [name, each] of Object.entries(validation?.other_methods ?? {}))
      await present(name, each, order, cleanup);
    const validation_method = publish ? 'CNAME_CSR_HASH' : 'HTTP_CSR_HASH';
    await call(`/certificates/${id}/challenges`, signal, { validation_method }).catch(
      (error: unknown) => {
        // So it says when validation is under way already, by a request whose answer was lost.
        if (!hasType(error, 'certificate_not_ready_to_validate')) throw error;
      },
    );
    const end = Date.now() + LONGEST_WAIT;
    for (let pause = 250; ; pause = Math.min(pause * 2, 5000)) {
      const certificate = await call<Certificate>(`/certificates/${id}`, signal);
      if (certificate.status === 'issued') return certificate;
      if (certificate.status !== 'pending_validation' || Date.now() > end) {
        throw new IssuerError(`ZeroSSL: the certificate is ${certificate.status}, not issued`);
      }
      await sleep(pause, undefined, { signal });
    }
  }

  /** The certificate that an earlier attempt has left, if it is still of use, or else a new draft. */
  async function draftFor({
    names,
    csr,
    unfinished,
    signal,
  }: CertificateOrder): Promise<Certificate> {
    const id = unfinished?.id;
    if (id) {
      const left = await call<Certificate>(`/certificates/${id}`, signal).catch(
        (error: unknown) => {
          if (!hasType(error, 'certificate_not_found')) throw error;
        },
      );
      if (left && ['draft', 'pending_validation', 'issued'].includes(left.status)) return left;
      await unfinished.forget();
    }
    return call('/certificates', signal, {
      certificate_domains: names.join(','),
      certificate_csr: pemOf(csr),
      certificate_validity_days: String(config.validity_days || 90),
      strict_domains: '1',
    });
  }

  return {
    storageKey: STORAGE_KEY,
    needsCommonName: true,
    canIssue: (name) =>
      isPublicName(name) && !isTailscaleName(name) && (Boolean(publish) || !name.startsWith('*')),
    async issue(order) {
      const { unfinished } = order;
      let metadata = await draftFor(order);
      const { id } = metadata;
      await unfinished?.remember(id);
      const path = `/certificates/${id}`;
      try {
        if (metadata.status !== 'issued') metadata = await validate(metadata, order);
      } catch (failure) {
        // A draft counts against the account's quota. One that is being issued cannot be cancelled.
        await call(`${path}/cancel`, AbortSignal.timeout(10_000), {}).then(
          () => unfinished?.forget(),
          (error: unknown) => ctx.log.warn('cannot cancel a draft certificate', { id, error }),
        );
        throw failure;
      }
      const parts = await call<Record<'certificate.crt' | 'ca_bundle.crt', string>>(
        `${path}/download/return`,
        order.signal,
      );
      return {
        chain: `${parts['certificate.crt'].trim()}\n${parts['ca_bundle.crt'].trim()}\n`,
        metadata,
      };
    },
    async revoke({ metadata, reason, signal }) {
      const { id } = Object(metadata);
      if (!id) throw new IssuerError("ZeroSSL: the certificate's ID is not in the storage");
      const name = REASONS[reason];
      if (!name)
        throw new IssuerError(`ZeroSSL takes only the reasons ${Object.keys(REASONS).join(', ')}`);
      await call(`/certificates/${encodeURIComponent(id)}/revoke`, signal, { reason: name });
    },
    async answerHttp(host, path, { storage }) {
      const file = await files.find(host, storage);
      return file && URL.parse(file.url)?.pathname === path ? file.token : undefined;
    },
  };
}
