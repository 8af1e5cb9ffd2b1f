import type { KeyObject } from 'node:crypto';
import { IssuerError, messageOf } from '../../../sdk/index.ts';
import { loadText } from '../stored-text.ts';
import { generateKey } from '../x509/keys.ts';
import { readKey, writeKey } from '../x509/pem.ts';
import { isLocal, type Policy } from './policy.ts';
import { certificateFor, checkStorage, foldersOf, pathsOf, save, type Held } from './store.ts';

/** The key of the next certificate, and by issuer the request for it. They outlast a failed attempt. */
export interface Draft {
  key?: KeyObject;
  readonly requests: Map<string, Uint8Array>;
}

/** One pass through a policy's issuers. */
export interface Attempt {
  readonly name: string;
  readonly policy: Policy;
  readonly previous: Held | undefined;
  /** The previous key may be known to others, so it is never used again. */
  readonly revoked: boolean;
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

async function askIssuers(attempt: Attempt): Promise<Held & { metadata: unknown }> {
  const { name, policy, previous, failures, holds, draft, signal } = attempt;
  const { storage, services } = policy;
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
  for (const each of issuersFor(name, policy)) {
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
      const { chain, metadata } = await each.issue({ ...order, csr, replaces });
      return {
        issuer,
        folder: issuer,
        metadata,
        certificate: certificateFor(name, chain, writeKey(key)),
      };
    } catch (error) {
      const retryAfter = error instanceof IssuerError && error.retryAfter?.getTime();
      if (retryAfter) holds.set(issuer, retryAfter);
      problems.push(`${issuer}: ${messageOf(error)}`);
    }
  }
  throw new Error(problems.join('; ') || 'none of the issuers can certify such a name');
}

/** Gets a certificate from the first issuer that delivers, and stores it. Hold the name's lock. */
export async function order(attempt: Attempt): Promise<Held> {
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
  await save(policy.storage, name, held, metadata).catch((error: unknown) => {
    log.error('the new certificate is served, but could not be stored', {
      identifier: name,
      error,
    });
  });
  log.info(`certificate ${previous ? 'renewed' : 'obtained'} successfully`, {
    identifier: name,
    issuer,
  });
  void events.emit('cert_obtained', { ...about, issuer, ...pathsOf(issuer, name) });
  return held;
}
