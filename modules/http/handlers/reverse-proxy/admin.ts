import { defineModule, field, HttpError } from '../../../../sdk/index.ts';
import { rosterOf } from './upstreams/roster.ts';

export default defineModule({
  id: 'admin.api.reverse_proxy',
  description: 'Lists the upstreams of the reverse proxy, with their requests and failures.',
  schema: field.object({}),
  provision(_, ctx) {
    const roster = rosterOf(ctx);
    return {
      routes: {
        async '/reverse_proxy/upstreams'({ method }) {
          if (method !== 'GET') throw new HttpError(405, 'method not allowed');
          const reports = await Promise.all(Array.from(roster, (report) => report()));
          const byAddress = new Map(reports.flat().map((status) => [status.address, status]));
          return { json: [...byAddress.values()] };
        },
      },
    };
  },
});
