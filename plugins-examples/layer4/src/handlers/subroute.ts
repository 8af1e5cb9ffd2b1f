import { defineModule } from 'tsddy/sdk';
import { readRouting } from '../routing/caddyfile.ts';
import { loadRouter } from '../routing/router.ts';
import { routingSchema } from '../routing/schema.ts';

export default defineModule({
  id: 'layer4.handlers.subroute',
  description: 'Takes the connection through routes of its own.',
  schema: routingSchema,
  caddyfile: { parse: (line) => readRouting(line) },
  provision: async (config, ctx) => ({ handle: await loadRouter(ctx, config) }),
});
