import { defineModule, field } from '../../../sdk/index.ts';
import { argumentsAs } from '../list-syntax.ts';
import { storageOf } from '../stored-text.ts';
import { loadStoredCertificates } from '../x509/pem.ts';

const schema = field.object(
  {
    storage: field.module('storage', "Where they are kept. The server's storage by default."),
    pem_keys: { ...field.strings('The storage keys, each with certificates in PEM.'), minItems: 1 },
  },
  { required: ['pem_keys'] },
);

export default defineModule({
  id: 'tls.ca_pool.source.storage',
  deferrable: false,
  description: 'Trusts CAs that are kept in a storage.',
  schema,
  caddyfile: {
    parse: (line) => line.options(schema, { keys: 'pem_keys' }, argumentsAs(line, 'pem_keys')),
  },
  async provision(config, ctx) {
    const storage = await storageOf(ctx, config.storage);
    return { certificates: () => loadStoredCertificates(storage, config.pem_keys) };
  },
});
