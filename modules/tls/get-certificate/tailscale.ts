import { defineModule, field } from '../../../sdk/index.ts';
import { tailscaleManager } from '../tailscale.ts';

export default defineModule({
  id: 'tls.get_certificate.tailscale',
  description: "Asks the local tailscaled for the certificates of this machine's .ts.net names.",
  schema: field.object({}),
  provision: (_, ctx) => tailscaleManager(ctx),
});
