import { definePlugin } from '../../../../sdk/index.ts';
import acmeServer from '../../acme-server/handler.ts';
import zeroSsl from '../zerossl/issuer.ts';
import acme from './issuer.ts';

/** ACME, as a client and as a server. */
export default definePlugin({
  modules: [acme, acmeServer, zeroSsl],
  namespaces: [
    {
      name: 'dns.providers',
      description: 'Reads and changes the records at a DNS host.',
      key: 'name',
      methods: ['get', 'append', 'set', 'delete'],
    },
  ],
});
