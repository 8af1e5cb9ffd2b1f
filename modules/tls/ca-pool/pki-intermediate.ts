import { defineModule } from '../../../sdk/index.ts';
import { authorityPool } from './authorities.ts';

export default defineModule({
  id: 'tls.ca_pool.source.pki_intermediate',
  description: "Trusts the intermediates of this server's own CAs.",
  ...authorityPool('intermediate'),
});
