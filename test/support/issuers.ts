import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import { createRequest } from '../../modules/tls/x509/request.ts';
import { startModule } from '../kit/index.ts';

/**
 * Starts an issuer with a storage of its own, unless `call` gives one. `issue` orders a certificate
 * as the tls app would; `call` and its second argument change the order. `stack` owns it all.
 */
export async function startIssuer(stack, name, config, { plugins, ...call } = {}) {
  const { instance: issuer, logs } = stack.use(
    await startModule(`tls.issuance.${name}`, config, { plugins }),
  );
  call.storage ??= stack.use(await startModule('storage.file_system', { root: '{$DIR}' })).instance;
  call.signal ??= new AbortController().signal;
  /** By name, the request that has not led to a certificate yet. */
  const drafts = new Map();
  async function draftFor(subject) {
    const { privateKey: key } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const unfinished = {
      id: undefined,
      remember: async (id) => void (unfinished.id = id),
      forget: async () => void (unfinished.id = undefined),
    };
    return {
      key,
      unfinished,
      csr: await createRequest(subject, key, { inSubjectOnly: issuer.needsCommonName }),
    };
  }
  async function issue(subject, changes = {}) {
    const { key, csr, unfinished } = await drafts.getOrInsertComputed(subject, draftFor);
    const issued = await issuer.issue({
      names: [subject],
      csr,
      unfinished,
      failures: 0,
      dns: {},
      ...call,
      ...changes,
    });
    drafts.delete(subject);
    return { ...issued, key, certificate: new X509Certificate(issued.chain) };
  }
  return { issuer, issue, logs, call, storage: call.storage };
}
