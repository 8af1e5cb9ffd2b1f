import { defineModule, field } from '../../../sdk/index.ts';
import { changeTrust, fetchRoot, trustFlags } from '../trust/change.ts';
import { readCertificateFiles } from '../x509/pem.ts';

export default defineModule({
  id: 'commands.untrust',
  description: 'Undoes `trust`.',
  command: { short: { p: 'cert' } },
  schema: field.object({
    cert: field.string('A file with the root. By default a running server is asked for it.'),
    ...trustFlags,
  }),
  provision: (flags) => ({
    async run(cli) {
      if (flags.cert && (flags.ca || flags.address || flags.config)) {
        throw new Error('give --cert, or the flags that name a server and its CA, but not both');
      }
      const [root] = flags.cert ? await readCertificateFiles([flags.cert]) : [];
      await changeTrust('remove', root ?? (await fetchRoot(cli, flags)), flags.store);
    },
  }),
});
