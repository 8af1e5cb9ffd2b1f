import { hash, X509Certificate } from 'node:crypto';
import { storageSegment } from '../../../sdk/index.ts';
import { httpClient, parseHttpUrl, type HttpClientRequest } from '../../../sdk/net/index.ts';
import type { Policy } from '../automation/policy.ts';
import { accessUrl, type Certificate } from '../certificate.ts';
import { DOWNLOAD, unexpectedAnswer } from '../download.ts';
import { certificatesIn } from '../x509/pem.ts';
import type { Verdict } from './protocol.ts';

/** How long a response counts that does not say when the next one comes. */
const UNDATED_LIFETIME_MS = 2 * 3_600_000;

const client = httpClient({ ...DOWNLOAD, retries: 2, idempotent: true });

async function download(address: string, request: HttpClientRequest): Promise<Buffer> {
  const url = parseHttpUrl(address);
  const answer = await client.request(url, request);
  if (answer.status !== 200) throw unexpectedAnswer(url, answer);
  return answer.body;
}

/** Where to ask about the certificate; undefined if it gets no staple. */
export function responderOf(
  { ocspUrl }: Certificate,
  { config, services }: Policy,
): string | undefined {
  const url = services.staples && !config.disable_ocsp_stapling && ocspUrl;
  return (url && (config.ocsp_overrides?.[url] ?? url)) || undefined;
}

async function issuerOf(
  leaf: X509Certificate,
  chain: string,
  signal: AbortSignal,
): Promise<X509Certificate> {
  const url = accessUrl(leaf, 'CA Issuers');
  const source = certificatesIn(chain)[1] ?? (url && (await download(url, { signal })));
  const issuer = source ? new X509Certificate(source) : undefined;
  if (issuer && leaf.verify(issuer.publicKey)) return issuer;
  throw new Error("the certificate's issuer does not follow it in the chain");
}

function stapleOf(der: Uint8Array, { thisUpdate, nextUpdate }: Verdict) {
  const expires = nextUpdate ?? thisUpdate + UNDATED_LIFETIME_MS;
  return { der, expires, refreshAt: (thisUpdate + expires) / 2 };
}

/** Caddy names a stored staple by this hash of the chain, so each server finds the other's. */
const fnv1a = (text: string) =>
  Buffer.from(text).reduce((sum, byte) => Math.imul(sum ^ byte, 0x01000193) >>> 0, 0x811c9dc5);

/** Renews the certificate's staple, from storage if that has a fresh one, and tells its status. */
export async function refreshStaple(
  certificate: Certificate,
  responder: string,
  { storage }: Policy,
  signal: AbortSignal,
): Promise<Verdict['status']> {
  const { createRequest, readResponse } = await import('./protocol.ts');
  const { chain, names } = certificate;
  const leaf = certificate.parse();
  const issuer = await issuerOf(leaf, chain, signal);
  const stem = `ocsp/${storageSegment(names[0] ?? '')}`;
  const key = `${stem}-${fnv1a(chain).toString(16)}`;
  const keyOfFirstRelease = `${stem}-${hash('sha256', leaf.raw).slice(0, 16)}`;
  const use = (der: Uint8Array) => {
    const verdict = readResponse(der, leaf, issuer);
    certificate.staple = verdict.status === 'good' ? stapleOf(der, verdict) : undefined;
    return verdict.status;
  };
  try {
    const stored = (await storage.load(key)) ?? (await storage.load(keyOfFirstRelease));
    if (stored && use(stored) === 'good' && Number(certificate.staple?.refreshAt) > Date.now())
      return 'good';
  } catch {
    // The stored response has run out, or cannot be had. The responder has a new one.
  }
  const der = await download(responder, {
    method: 'POST',
    headers: { 'content-type': 'application/ocsp-request' },
    body: createRequest(leaf, issuer),
    signal,
  });
  const status = use(der);
  const saved = status === 'good' ? storage.store(key, der) : storage.delete(key);
  await Promise.allSettled([saved, storage.delete(keyOfFirstRelease)]);
  return status;
}
