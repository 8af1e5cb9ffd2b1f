import { defineModule, definePlugin, field, parseAddress } from 'tsddy/sdk';
import { rfc2136Provider } from './provider.ts';
import { TSIG_ALGORITHMS } from './tsig.ts';

const rfc2136 = defineModule({
  id: 'dns.providers.rfc2136',
  description: 'Manages DNS records by dynamic updates (RFC 2136) with TSIG.',
  schema: field.object(
    {
      server: field.string('The primary name server, as `host[:port]`.'),
      key_name: field.string('The name of the TSIG key.'),
      key_alg: field.string('Its algorithm, such as hmac-sha256.'),
      key: field.string('Its secret, in base64.'),
    },
    { required: ['server', 'key_name', 'key_alg', 'key'] },
  ),
  provision(config, ctx) {
    function expand(option: keyof typeof config): string {
      const value = ctx.placeholders(config[option], { unknown: 'empty' })().trim();
      if (!value) throw ctx.error(`${option} is empty; is its variable set?`, option);
      return value;
    }
    const asName = (text: string) => text.toLowerCase().replace(/\.$/, '');
    const algorithm = asName(expand('key_alg'));
    if (!TSIG_ALGORITHMS.includes(algorithm)) {
      throw ctx.error(`"${algorithm}" is none of ${TSIG_ALGORITHMS.join(', ')}`, 'key_alg');
    }
    if (!/^[A-Za-z0-9+/]+=*$/.test(expand('key'))) throw ctx.error('the key is not base64', 'key');
    const key = {
      name: asName(expand('key_name')),
      algorithm,
      secret: Buffer.from(expand('key'), 'base64'),
    };
    return rfc2136Provider(parseAddress(expand('server'), { port: 53 }), key);
  },
});

export default definePlugin({ modules: [rfc2136] });
