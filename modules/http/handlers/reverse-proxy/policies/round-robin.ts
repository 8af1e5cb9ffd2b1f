import { defineModule, field } from '../../../../../sdk/index.ts';
import { turns } from './choosing.ts';

export default defineModule({
  id: 'http.reverse_proxy.selection_policies.round_robin',
  description: 'Picks the upstreams in turn.',
  schema: field.object({}),
  async provision(_, ctx) {
    const nextTurn = await turns(ctx);
    return {
      select(upstreams) {
        const available = upstreams.filter((each) => each.available);
        return available.length > 0 ? available[nextTurn() % available.length] : undefined;
      },
    };
  },
});
