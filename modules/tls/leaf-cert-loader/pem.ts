import { defineModule, field } from '../../../sdk/index.ts';
import { requireCertificates } from '../x509/pem.ts';

export default defineModule({
  id: 'tls.leaf_cert_loader.pem',
  description: 'Loads client certificates that stand in the config.',
  schema: field.object({ certificates: field.strings('The certificates, in PEM.') }),
  caddyfile: { parse: (line) => ({ certificates: line.args(1) }) },
  provision({ certificates: texts = [] }, ctx) {
    const certificates = texts.flatMap((text, index) =>
      requireCertificates(ctx.placeholders(text)(), `entry ${index}`),
    );
    return { certificates: () => certificates };
  },
});
