// A stand-in for ZeroSSL's REST API. Checked against its reference (create, verify, cancel, revoke
// and the error codes), the client caddyserver/zerossl at a61ebeb, and the request that certmagic
// 0.25.2 makes for it.
import { x509 } from '../../../modules/tls/x509/library.ts';
import { checkRequest } from '../../../modules/tls/x509/request.ts';
import { signLeaf } from '../../../modules/tls/x509/signing.ts';
import { send } from '../../kit/client.ts';
import { makeAuthority } from '../certificates.ts';
import { serveApi } from './server.ts';

export const failure = (code, type, details) => [
  200,
  { success: false, error: { code, type, details } },
];
const FILE = '/.well-known/pki-validation/0A1B.txt';
const REASONS = [
  'Unspecified',
  'keyCompromise',
  'affiliationChanged',
  'Superseded',
  'cessationOfOperation',
];

/**
 * Validates at `httpPort` or in a memory zone. `access` is the issuer's config. `hooks.after(request)`
 * may give an answer in place of the real one, once the request has had its effect.
 */
export async function startZeroSsl({ httpPort, zone }, key = 'zerossl-secret-key') {
  const authority = await makeAuthority();
  const certificates = [];
  const hooks = { after: () => undefined };

  async function create(form) {
    const { certificate_domains: name, certificate_validity_days: days = '90' } = form;
    if (!['90', '365'].includes(days)) return failure(2807, 'invalid_certificate_validity');
    const der = Buffer.from(form.certificate_csr.replace(/-----.*/g, ''), 'base64');
    const request = new x509.Pkcs10CertificateRequest(der);
    if (request.subjectName.getField('CN')[0] !== name) return failure(2836, 'csr_cn_is_invalid');
    if (request.getExtension('2.5.29.17')) return failure(2811, 'duplicate_domains_in_array');
    const proofs = {
      file_validation_url_http: `http://${name}${FILE}`,
      file_validation_content: ['DIGEST', 'comodoca.com', 'unique'],
      cname_validation_p1: `_0A1B.${name.replace('*.', '')}`,
      cname_validation_p2: 'DIGEST.unique.comodoca.com',
    };
    const view = {
      id: `c${certificates.length}`,
      status: 'draft',
      validation: { other_methods: { [name]: proofs } },
    };
    const publicKey = await checkRequest(der, [name]);
    const leaf = await signLeaf([name], publicKey, days * 3_600_000, authority.signer);
    certificates.push({ name, proofs, view, leaf });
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

  /** By method and the end of the path. */
  const actions = {
    'GET '({ view }) {
      const before = { ...view };
      if (view.status === 'pending_validation') view.status = 'issued';
      return [200, before];
    },
    async 'POST challenges'(certificate, form) {
      const { name, view } = certificate;
      if (view.status !== 'draft') return failure(2831, 'certificate_not_ready_to_validate');
      if (!(await isProved(certificate, form.validation_method)))
        return failure(0, 'domain_control_validation_failed', { [name]: { file_found: 0 } });
      return [200, Object.assign(view, { status: 'pending_validation' })];
    },
    'GET download/return': ({ view, leaf }) =>
      view.status === 'issued'
        ? [200, { 'certificate.crt': leaf.trim(), 'ca_bundle.crt': authority.cert }]
        : failure(2832, 'certificate_not_issued'),
    'POST cancel'({ view }) {
      if (view.status === 'issued') return failure(2833, 'certificate_cannot_be_cancelled');
      view.status = 'cancelled';
      return [200, { success: 1 }];
    },
    'POST revoke'({ view }, { reason = 'Unspecified' }) {
      if (!REASONS.includes(reason)) return failure(110, 'invalid_request_body');
      if (!/^(issued|revoked)/.test(view.status))
        return failure(2907, 'certificate_not_in_revocable_state');
      view.status = `revoked for ${reason}`;
      return [200, { success: 1 }];
    },
  };

  function answer({ method, path, query, body }) {
    const form = Object.fromEntries(new URLSearchParams(body));
    if (path === '/acme/eab-credentials-email')
      return [200, { success: true, eab_kid: form.email, eab_hmac_key: 'bWFj' }];
    if (query.access_key !== key)
      return failure(101, 'invalid_access_key', { given: query.access_key });
    if (path === '/certificates' && method === 'POST') return create(form);
    const [id, ...rest] = path.split('/').slice(2);
    const action = actions[`${method} ${rest.join('/')}`];
    const certificate = certificates.find(({ view }) => view.id === id);
    if (!action) return failure(104, 'route_not_found');
    return certificate ? action(certificate, form) : failure(2803, 'certificate_not_found');
  }

  const api = await serveApi(async (request) => {
    const real = await answer(request);
    return hooks.after(request) ?? real;
  });
  const lastStatus = () => certificates.at(-1).view.status;
  const access = { api_key: key, api_url: api.url };
  return { ...api, root: authority.cert, certificates, hooks, lastStatus, access };
}
