import type { KeyObject } from 'node:crypto';
import { IssuerError, messageOf, type CertificateIssuer } from '../../../sdk/index.ts';
import { loadText } from '../stored-text.ts';
import { generateKey } from '../x509/keys.ts';
import { readKey, writeKey } from '../x509/pem.ts';
import { LONGEST_ORDER, type Draft, type Need } from './draft.ts';
import { isLocal, type Policy } from './policy.ts';
import { certificateFor, checkStorage, foldersOf, pathsOf, save, type Held } from './store.ts';

/** How long a name without a good certificate waits for an unfinished order, if there are other issuers. */
const PATIENCE_MS = 5 * 60_000;

/** A new certificate, which is not in the storage yet. */
export interface Obtained {
  readonly held: Held;
  /** Hold the name's lock. It can be repeated after a failure, under a later policy too. */
  store(policy: Policy): Promise<void>;
}

/** One pass through a policy's issuers. */
export interface Attempt extends Need {
  readonly failures: number;
  /** By storage key, when an issuer said that it may be asked again. The attempt updates it. */
  readonly holds: Map<string, number>;
  /** The attempt fills it in. */
  readonly draft: Draft;
  readonly signal: AbortSignal;
}

async function keyFor({ name, policy, previous, revoked }: Attempt): Promise<KeyObject> {
  if (!policy.config.reuse_private_keys || revoked) return generateKey(policy.keyType);
  if (previous) return readKey(previous.certificate.key);
  for (const folder of policy.issuers.flatMap(foldersOf)) {
    const text = await loadText(policy.storage, pathsOf(folder, name).private_key_path);
    if (text) return readKey(text);
  }
  return generateKey(policy.keyType);
}

export const issuersFor = (name: string, { issuers }: Policy) =>
  issuers.filter((issuer) => issuer.canIssue?.(name) ?? true);

/** Whether it is better to wait for an order that a CA may have filled than to ask another CA. */
function awaitsOrder({ draft: { placed }, previous, revoked }: Attempt): boolean {
  if (!placed) return false;
  const served = revoked ? undefined : previous?.certificate;
  if (served?.isCurrent && served.notAfter > Date.now() + LONGEST_ORDER) return true;
  return Date.now() < placed.since + PATIENCE_MS;
}

async function askIssuers(attempt: Attempt): Promise<Held & { metadata: unknown }> {
  const { name, policy, previous, failures, holds, draft, signal } = attempt;
  const { storage, services } = policy;
  if (!isLocal(policy)) await draft.restore(attempt);
  const key = (draft.key ??= await keyFor(attempt));
  const { createRequest } = await import('../x509/request.ts');
  const order = {
    names: [name],
    failures,
    storage,
    signal,
    ports: services.ports,
    dns: services.dns,
  };
  const problems = [];
  const rank = ({ storageKey }: CertificateIssuer) => Number(storageKey !== draft.placed?.issuer);
  for (const each of issuersFor(name, policy).sort((a, b) => rank(a) - rank(b))) {
    const issuer = each.storageKey;
    const hold = holds.get(issuer) ?? 0;
    try {
      signal.throwIfAborted();
      if (hold > Date.now())
        throw new Error(`it asked to wait until ${new Date(hold).toISOString()}`);
      const replaces = previous?.issuer === issuer ? previous.certificate.parse() : undefined;
      const form = { mustStaple: policy.config.must_staple, inSubjectOnly: each.needsCommonName };
      const csr = draft.requests.get(issuer) ?? (await createRequest(name, key, form));
      draft.requests.set(issuer, csr);
      const unfinished = draft.noteFor(issuer, attempt);
      const { chain, metadata } = await each.issue({ ...order, csr, replaces, unfinished });
      try {
        const certificate = certificateFor(name, chain, writeKey(key));
        return { issuer, folder: issuer, metadata, certificate };
      } catch (error) {
        await unfinished.forget();
        throw error;
      }
    } catch (error) {
      const retryAfter = error instanceof IssuerError && error.retryAfter?.getTime();
      if (retryAfter) holds.set(issuer, retryAfter);
      problems.push(`${issuer}: ${messageOf(error)}`);
      if (awaitsOrder(attempt)) break;
    }
  }
  throw new Error(problems.join('; ') || 'none of the issuers can certify such a name');
}

/** Gets a certificate from the first issuer that delivers. Hold the name's lock. */
export async function order(attempt: Attempt): Promise<Obtained> {
  const { name, policy, previous } = attempt;
  const { log, events, checksStorage } = policy.services;
  const remaining = previous && (previous.certificate.notAfter - Date.now()) * 1e6;
  const about = { identifier: name, renewal: !!previous, ...(previous && { remaining }) };
  if ((await events.emit('cert_obtaining', about)).aborted) {
    throw new Error('a handler of the event cert_obtaining aborted it');
  }
  log.info(previous ? 'renewing certificate' : 'obtaining certificate', { identifier: name });
  if (checksStorage && !isLocal(policy)) await checkStorage(policy.storage);
  const { metadata, ...held } = await askIssuers(attempt);
  const { issuer } = held;
  async function store(current: Policy): Promise<void> {
    await save(current.storage, name, held, metadata);
    await attempt.draft.discard({ name, policy: current });
    current.services.log.info(`certificate ${previous ? 'renewed' : 'obtained'} successfully`, {
      identifier: name,
      issuer,
    });
    const paths = pathsOf(issuer, name);
    void current.services.events.emit('cert_obtained', { ...about, issuer, ...paths });
  }
  return { held, store };
}
