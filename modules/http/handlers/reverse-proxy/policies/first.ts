import { defineModule, field } from '../../../../../sdk/index.ts';

export default defineModule({
  id: 'http.reverse_proxy.selection_policies.first',
  description: 'Picks the first available upstream.',
  schema: field.object({}),
  provision: () => ({ select: (upstreams) => upstreams.find((each) => each.available) }),
});
