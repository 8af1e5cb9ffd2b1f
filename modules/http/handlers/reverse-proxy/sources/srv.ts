import { defineModule, field, joinHostPort } from '../../../../../sdk/index.ts';
import { cachedLookups, lookupFields, lookupSubdirectives, positional } from './lookup-cache.ts';

const schema = field.object(
  {
    service: field.string('The service label, without its underscore. Placeholders are allowed.'),
    proto: field.string('The protocol label, tcp or udp. Placeholders are allowed.'),
    name: field.string('The domain; without service and proto, the whole name of the records.'),
    grace_period: field.duration(
      'How long the last answer is used if a look-up fails. 0 by default.',
    ),
    dial_network: field.string(
      'The network to reach the back ends on, such as tcp4. tcp by default.',
    ),
    ...lookupFields,
  },
  { required: ['name'] },
);

export default defineModule({
  id: 'http.reverse_proxy.upstreams.srv',
  description: 'Takes the upstreams from SRV records, in the order of their priority.',
  schema,
  caddyfile: {
    parse: (line) => line.options(schema, lookupSubdirectives, positional(line, 'name')),
  },
  provision(config, ctx) {
    const { service = '', proto = '', name, dial_network } = config;
    const full = service || proto ? `_${service}._${proto}.${name}` : name;
    const prefix = dial_network ? `${dial_network}/` : '';
    return cachedLookups(
      ctx,
      config,
      ctx.placeholders(full, { unknown: 'empty' }),
      async (key, resolver) =>
        (await resolver.services(key))
          // A target of "." says that there is no such service.
          .filter((record) => record.name !== '')
          .map((record) => ({ ...record, dial: prefix + joinHostPort(record.name, record.port) }))
          .sort(
            (a, b) => a.priority - b.priority || b.weight - a.weight || (a.dial < b.dial ? -1 : 1),
          )
          .map(({ dial }) => ({ dial })),
    );
  },
});
