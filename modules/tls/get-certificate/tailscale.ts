import { defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'tls.get_certificate.tailscale',
  description: 'Not built: a config that uses it is refused.',
  schema: field.object({}),
  provision() {
    throw new Error(
      'certificates from Tailscale are not built; write them to files with "tailscale cert", and load those',
    );
  },
});
