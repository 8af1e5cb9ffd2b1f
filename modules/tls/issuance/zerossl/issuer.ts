import { defineModule } from '../../../../sdk/index.ts';
import { parseZeroSsl, schema } from './schema.ts';

export default defineModule({
  id: 'tls.issuance.zerossl',
  description: "Obtains certificates through ZeroSSL's own API, which is not ACME.",
  schema,
  caddyfile: { parse: parseZeroSsl },
  provision: async (config, ctx) =>
    (await import('./zerossl-issuer.ts')).zeroSslIssuer(config, ctx),
});
