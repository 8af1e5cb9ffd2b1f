import { defineModule, field } from '../../../../../sdk/index.ts';
import { leastBusy } from './choosing.ts';

export default defineModule({
  id: 'http.reverse_proxy.selection_policies.least_conn',
  description: 'Picks the upstream that is handling the fewest requests.',
  schema: field.object({}),
  provision: () => ({ select: leastBusy }),
});
