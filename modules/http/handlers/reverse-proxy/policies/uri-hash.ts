import { defineModule, field } from '../../../../../sdk/index.ts';
import { hashing } from './choosing.ts';

export default defineModule({
  id: 'http.reverse_proxy.selection_policies.uri_hash',
  description: 'Keeps each path and query with one upstream.',
  schema: field.object({}),
  provision: () => hashing((request) => request.original.uri),
});
