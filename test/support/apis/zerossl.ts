import { checkRequest } from '../../../modules/tls/x509/request.ts';
import { signLeaf } from '../../../modules/tls/x509/signing.ts';
import { send } from '../../kit/client.ts';
import { makeAuthority } from '../certificates.ts';
import { serveApi } from './server.ts';

const failure = (code, type, details) => [200, { success: false, error: { code, type, details } }];
const FILE = '/.well-known/pki-validation/0A1B.txt';

/** ZeroSSL's API, which validates at `httpPort` or in a memory zone. `access` is the issuer's config. */
export async function startZeroSsl({ httpPort, zone }, key = 'zerossl-secret-key') {
  const authority = await makeAuthority();
  const certificates = [];

  async function create({
    certificate_domains: name,
    certificate_csr: pem,
    certificate_validity_days: days,
  }) {
    const publicKey = await checkRequest(Buffer.from(pem.replace(/-----.*/g, ''), 'base64'), [
      name,
    ]);
    const proofs = {
      file_validation_url_http: `http://${name}${FILE}`,
      file_validation_content: ['DIGEST', 'comodoca.com', 'unique'],
      cname_validation_p1: `_0A1B.${name.replace('*.', '')}`,
      cname_validation_p2: 'DIGEST.unique.comodoca.com',
    };
    const view = {
      id: String(certificates.length),
      status: 'draft',
      validation: { other_methods: { [name]: proofs } },
    };
    certificates.push({
      name,
      proofs,
      view,
      leaf: await signLeaf([name], publicKey, days * 3_600_000, authority.signer),
    });
    return [200, view];
  }

  async function isProved({ name, proofs }, method) {
    if (method === 'CNAME_CSR_HASH')
      return (
        zone.at(proofs.cname_validation_p1.toLowerCase())[0]?.data === 'digest.unique.comodoca.com.'
      );
    const reply = await send(httpPort, FILE, { headers: { host: name } }).catch(() => ({}));
    return reply.text === proofs.file_validation_content.join('\n');
  }

  const api = await serveApi(async ({ path, query, body }) => {
    const form = Object.fromEntries(new URLSearchParams(body));
    if (path === '/acme/eab-credentials-email')
      return [200, { success: true, eab_kid: form.email, eab_hmac_key: 'bWFj' }];
    if (query.access_key !== key)
      return failure(101, 'invalid_access_key', { given: query.access_key });
    if (path === '/certificates') return create(form);
    const [id, action] = path.split('/').slice(2);
    const certificate = certificates[id];
    if (action === 'download')
      return [200, { 'certificate.crt': certificate.leaf.trim(), 'ca_bundle.crt': authority.cert }];
    if (action === 'challenges' && !(await isProved(certificate, form.validation_method))) {
      return failure(0, 'domain_control_validation_failed', {
        [certificate.name]: { file_found: 0 },
      });
    }
    const before = { ...certificate.view };
    const next = {
      challenges: 'pending_validation',
      cancel: 'cancelled',
      revoke: `revoked for ${form.reason}`,
    };
    certificate.view.status = next[action] ?? before.status.replace('pending_validation', 'issued');
    return [200, action ? { success: 1 } : before];
  });
  const lastStatus = () => certificates.at(-1).view.status;
  return { ...api, root: authority.cert, lastStatus, access: { api_key: key, api_url: api.url } };
}
