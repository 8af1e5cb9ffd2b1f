import { defineModule, field } from '../../../../../sdk/index.ts';
import { hashing } from './choosing.ts';

export default defineModule({
  id: 'http.reverse_proxy.selection_policies.client_ip_hash',
  description: 'Keeps each client address, as trusted proxies report it, with one upstream.',
  schema: field.object({}),
  provision: () => hashing((request) => request.clientIp),
});
