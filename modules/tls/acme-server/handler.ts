import { defineModule } from '../../../sdk/index.ts';
import { parseAcmeServer, schema } from './schema.ts';

export default defineModule({
  id: 'http.handlers.acme_server',
  description: 'Serves ACME, so that other servers get certificates from a CA of the pki app.',
  schema,
  caddyfile: { directive: 'acme_server', parse: parseAcmeServer },
  provision(_, ctx) {
    throw ctx.error('the ACME server is not built yet');
  },
});
