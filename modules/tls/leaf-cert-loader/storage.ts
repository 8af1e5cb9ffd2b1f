import { defineModule, field } from '../../../sdk/index.ts';
import { storageOf } from '../stored-text.ts';
import { loadStoredCertificates } from '../x509/pem.ts';

export default defineModule({
  id: 'tls.leaf_cert_loader.storage',
  deferrable: false,
  description: 'Loads client certificates from a storage.',
  schema: field.object({
    certificates: field.strings('The storage keys, each with certificates in PEM.'),
    storage: field.module('storage', "Where they are kept. The server's storage by default."),
  }),
  async provision(config, ctx) {
    const storage = await storageOf(ctx, config.storage);
    const keys = config.certificates?.map((key) => ctx.placeholders(key)()) ?? [];
    return { certificates: () => loadStoredCertificates(storage, keys) };
  },
});
