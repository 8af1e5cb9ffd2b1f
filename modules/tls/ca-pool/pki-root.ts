import { defineModule } from '../../../sdk/index.ts';
import { authorityPool } from './authorities.ts';

export default defineModule({
  id: 'tls.ca_pool.source.pki_root',
  description: "Trusts the roots of this server's own CAs.",
  ...authorityPool('root'),
});
