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
  async function issue(subject, changes = {}) {
    const { privateKey: key } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const csr = await createRequest(subject, key, { inSubjectOnly: issuer.needsCommonName });
    const issued = await issuer.issue({
      names: [subject],
      csr,
      failures: 0,
      dns: {},
      ...call,
      ...changes,
    });
    return { ...issued, key, certificate: new X509Certificate(issued.chain) };
  }
  return { issuer, issue, logs, call, storage: call.storage };
}
