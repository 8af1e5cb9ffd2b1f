import { defineModule, field } from '../../../sdk/index.ts';
import { argumentsAs } from '../list-syntax.ts';
import { readCertificateFiles } from '../x509/pem.ts';

const schema = field.object(
  {
    pem_files: { ...field.strings('The files, each with one or more certificates.'), minItems: 1 },
  },
  { required: ['pem_files'] },
);

export default defineModule({
  id: 'tls.ca_pool.source.file',
  deferrable: false,
  description: 'Trusts the CAs in PEM files.',
  schema,
  caddyfile: {
    parse: (line) =>
      line.options(schema, { pem_file: 'pem_files' }, argumentsAs(line, 'pem_files')),
  },
  async provision(config, ctx) {
    const certificates = await readCertificateFiles(
      config.pem_files.map((file) => ctx.placeholders(file)()),
    );
    return { certificates: () => certificates };
  },
});
