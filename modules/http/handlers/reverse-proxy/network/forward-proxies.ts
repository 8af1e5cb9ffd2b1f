import { defineModule, field } from '../../../../../sdk/index.ts';
import { ForwardProxy } from '../../../../../sdk/net/index.ts';

export default [
  defineModule({
    id: 'network_proxy.none',
    description: 'Connects directly, whatever HTTP_PROXY and HTTPS_PROXY say.',
    schema: field.object({}),
    provision: () => ({ proxyFor: () => undefined }),
  }),
  defineModule({
    id: 'network_proxy.url',
    description: 'Connects through one forward proxy.',
    schema: field.object(
      { url: field.string('An http, https or socks5 URL. Global placeholders are allowed.') },
      { required: ['url'] },
    ),
    caddyfile: { parse: (line) => ({ url: line.arg('URL') }) },
    provision(config, ctx) {
      const { url } = new ForwardProxy(ctx.placeholders(config.url, { unknown: 'error' })());
      return { proxyFor: () => url };
    },
  }),
];
