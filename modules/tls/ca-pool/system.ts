import { getCACertificates } from 'node:tls';
import { defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'tls.ca_pool.source.system',
  description: 'Trusts the CAs that the operating system trusts.',
  schema: field.object({}),
  provision() {
    const certificates = getCACertificates('system');
    if (certificates.length === 0) throw new Error('this system has no trusted CAs');
    return { certificates: () => certificates };
  },
});
