import { X509Certificate } from 'node:crypto';
import { defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'tls.client_auth.verifier.leaf',
  description: 'Lets in only the clients whose very certificates are listed.',
  schema: field.object(
    {
      leaf_certs_loaders: {
        ...field.modules('tls.leaf_cert_loader', 'Where the certificates are.'),
        minItems: 1,
      },
    },
    { required: ['leaf_certs_loaders'] },
  ),
  caddyfile: {
    parse(line) {
      const lines = line.remaining > 0 ? [line] : line.block().map((each) => each.unshift());
      return { leaf_certs_loaders: lines.map((each) => each.module('tls.leaf_cert_loader')) };
    },
  },
  async provision(config, ctx) {
    const loaders = await ctx.loadAll('tls.leaf_cert_loader', config.leaf_certs_loaders);
    const pinned = new Set<string>();
    return {
      async start() {
        for (const loader of loaders) {
          for (const pem of await loader.certificates())
            pinned.add(new X509Certificate(pem).fingerprint256);
        }
      },
      verify(certificate) {
        if (certificate && pinned.has(certificate.fingerprint256)) return;
        throw new Error("the client's certificate is not one of those listed");
      },
    };
  },
});
