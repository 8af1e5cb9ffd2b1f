import { defineModule } from '../../../../sdk/index.ts';
import { parseZeroSsl, schema } from './schema.ts';

export default defineModule({
  id: 'tls.issuance.zerossl',
  description: "Obtains certificates through ZeroSSL's own API, which is not ACME.",
  schema,
  caddyfile: { parse: parseZeroSsl },
  provision(_, ctx) {
    throw ctx.error('the ZeroSSL issuer is not built yet');
  },
});
