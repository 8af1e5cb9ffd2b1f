import { defineModule, field } from '../../../sdk/index.ts';
import { readCertificateFiles } from '../x509/pem.ts';

export default defineModule({
  id: 'tls.leaf_cert_loader.file',
  deferrable: false,
  description: 'Loads client certificates from PEM files.',
  schema: field.object({ files: field.strings('The files.') }),
  caddyfile: { parse: (line) => ({ files: line.args(1) }) },
  async provision({ files = [] }, ctx) {
    const certificates = await readCertificateFiles(files.map((file) => ctx.placeholders(file)()));
    return { certificates: () => certificates };
  },
});
