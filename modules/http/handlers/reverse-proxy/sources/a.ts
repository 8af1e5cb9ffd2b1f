import {
  defineModule,
  field,
  joinHostPort,
  splitHostPort,
  type CaddyfileLine,
  type WrittenConfigOf,
} from '../../../../../sdk/index.ts';
import { cachedLookups, lookupFields, lookupSubdirectives, positional } from './lookup-cache.ts';

const schema = field.object(
  {
    name: field.string('The name to look up. Placeholders are allowed.'),
    port: field.string('The port of the back ends. 80 by default. Placeholders are allowed.'),
    versions: field.object(
      { ipv4: field.boolean('Uses A records.'), ipv6: field.boolean('Uses AAAA records.') },
      'The IP versions to use. Both by default.',
    ),
    ...lookupFields,
  },
  { required: ['name'] },
);

function versions(line: CaddyfileLine, config: Partial<WrittenConfigOf<typeof schema>>): void {
  config.versions = {};
  for (const name of line.args(1)) {
    if (name !== 'ipv4' && name !== 'ipv6') throw line.error(`"${name}" is not ipv4 or ipv6`);
    config.versions[name] = true;
  }
}

export default defineModule({
  id: 'http.reverse_proxy.upstreams.a',
  description: 'Takes the upstreams from the A and AAAA records of a name.',
  schema,
  caddyfile: {
    parse: (line) =>
      line.options(schema, { ...lookupSubdirectives, versions }, positional(line, 'name', 'port')),
  },
  provision(config, ctx) {
    const name = ctx.placeholders(config.name, { unknown: 'empty' });
    const port = ctx.placeholders(config.port || '80', { unknown: 'empty' });
    const { ipv4, ipv6 } = config.versions ?? {};
    const wants4 = ipv4 ?? !ipv6;
    const wants6 = ipv6 ?? !ipv4;
    const family = wants4 === wants6 ? 0 : wants4 ? 4 : 6;
    return cachedLookups(
      ctx,
      config,
      (request) => joinHostPort(name(request), port(request)),
      async (key, resolver) => {
        const [host, number] = splitHostPort(key);
        const addresses = await resolver.addresses(host, family);
        // DNS servers shuffle their answers, and every thread must see one order.
        return addresses.sort().map((address) => ({ dial: joinHostPort(address, number) }));
      },
    );
  },
});
