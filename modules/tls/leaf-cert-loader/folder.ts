import { defineModule, field } from '../../../sdk/index.ts';
import { pemFilesIn, readCertificateFiles } from '../x509/pem.ts';

export default defineModule({
  id: 'tls.leaf_cert_loader.folder',
  deferrable: false,
  description: 'Loads client certificates from every .pem file below some folders.',
  schema: field.object({ folders: field.strings('The folders.') }),
  caddyfile: { parse: (line) => ({ folders: line.args(1) }) },
  async provision({ folders = [] }, ctx) {
    const files = await pemFilesIn(folders.map((folder) => ctx.placeholders(folder)()));
    const certificates = await readCertificateFiles(files);
    return { certificates: () => certificates };
  },
});
