import { defineModule, field } from '../../../../../sdk/index.ts';
import { atRandom } from './choosing.ts';

export default defineModule({
  id: 'http.reverse_proxy.selection_policies.random',
  description: 'Picks any available upstream.',
  schema: field.object({}),
  provision: () => ({ ...atRandom }),
});
