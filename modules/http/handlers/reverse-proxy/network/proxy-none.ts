import { defineModule, field } from '../../../../../sdk/index.ts';

export default defineModule({
  id: 'network_proxy.none',
  description: 'Connects directly, whatever HTTP_PROXY and HTTPS_PROXY say.',
  schema: field.object({}),
  provision: () => ({ proxyFor: () => undefined }),
});
