import { defineModule, field } from '../../../sdk/index.ts';
import { fromBase64Der } from '../x509/pem.ts';

const schema = field.object(
  { trusted_ca_certs: { ...field.strings('The certificates, in base64 DER.'), minItems: 1 } },
  { required: ['trusted_ca_certs'] },
);

export default defineModule({
  id: 'tls.ca_pool.source.inline',
  description: 'Trusts CAs that stand in the config.',
  schema,
  caddyfile: { parse: (line) => line.options(schema, { trust_der: 'trusted_ca_certs' }) },
  provision(config) {
    const certificates = config.trusted_ca_certs.map(fromBase64Der);
    return { certificates: () => certificates };
  },
});
