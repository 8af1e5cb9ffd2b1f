import { defineModule } from '../../../../sdk/index.ts';
import { parseAcme } from './caddyfile.ts';
import { schema } from './schema.ts';

export default defineModule({
  id: 'tls.issuance.acme',
  description: "Obtains certificates from an ACME CA, such as Let's Encrypt.",
  schema,
  caddyfile: { parse: parseAcme },
  provision: async (config, ctx) => (await import('./acme-issuer.ts')).acmeIssuer(config, ctx),
});
