import { defineModule, field } from '../../../../../sdk/index.ts';
import { hashing } from './choosing.ts';

export default defineModule({
  id: 'http.reverse_proxy.selection_policies.ip_hash',
  description: 'Keeps each peer address with one upstream.',
  schema: field.object({}),
  provision: () => hashing((request) => request.connection.remoteAddress),
});
