import { defineModule, definePlugin, field } from 'tsddy/sdk';
import bodyLimit from './handlers/body-limit.ts';
import expires from './handlers/expires.ts';
import query from './handlers/query.ts';
import request from './handlers/request.ts';
import upstreamUri from './handlers/upstream-uri.ts';

const nginx = defineModule({
  id: 'adapters.nginx',
  description: 'Reads an nginx.conf, or a file of server blocks.',
  schema: field.object({}),
  provision: () => ({
    extensions: ['nginx.conf'],
    adapt: async (text, file) => (await import('./adapt.ts')).adapt(text, file),
  }),
});

export default definePlugin({ modules: [nginx, bodyLimit, expires, query, request, upstreamUri] });
