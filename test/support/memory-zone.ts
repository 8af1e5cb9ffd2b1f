import dgram from 'node:dgram';
import { once } from 'node:events';
import dnsPacket from 'dns-packet';
import { absoluteDnsName, defineModule, definePlugin, recordSetProvider } from '../../sdk/index.ts';
import { freePort } from '../kit/ports.ts';
import { peer } from './peer.ts';

const NXDOMAIN = 3;

/**
 * A zone in memory, and a DNS server for it at `server`. `records` holds `{ name, type, data, ttl }`
 * with full names, and may be changed at will. `plugin` has `dns.providers.memory`, which changes it.
 */
export async function startMemoryZone(name = 'example.test', initial = []) {
  await using stack = new AsyncDisposableStack();
  const records = [...initial];
  const at = (owner, type) =>
    records.filter((each) => each.name === owner && (!type || each.type === type));

  function answersTo(owner, type, depth = 0) {
    if (owner === name && type === 'SOA')
      return [{ name, type, data: { mname: 'ns.invalid', rname: 'admin.invalid' } }];
    let found = at(owner);
    for (
      const rest = owner.split('.').slice(1);
      found.length === 0 && rest.length > 0;
      rest.shift()
    ) {
      found = at(['*', ...rest].join('.')).map((each) => ({ ...each, name: owner }));
    }
    const alias = type !== 'CNAME' && depth < 5 && found.find((each) => each.type === 'CNAME');
    if (alias) return [alias, ...answersTo(alias.data.replace(/\.$/, ''), type, depth + 1)];
    return found.filter((each) => each.type === type);
  }

  const port = await freePort();
  const socket = stack.use(dgram.createSocket('udp4')).bind(port, '127.0.0.1');
  socket.on('message', (message, from) => {
    const { id, questions } = dnsPacket.decode(message);
    const owner = questions[0].name.toLowerCase();
    const answers = answersTo(owner, questions[0].type);
    const flags =
      dnsPacket.AUTHORITATIVE_ANSWER | (`.${owner}`.endsWith(`.${name}`) ? 0 : NXDOMAIN);
    socket.send(
      dnsPacket.encode({ type: 'response', id, flags, questions, answers }),
      from.port,
      from.address,
    );
  });
  await once(socket, 'listening');

  /** Makes these values the only ones of a name and type. */
  function replace(owner, type, values, ttl) {
    for (const old of at(owner, type)) records.splice(records.indexOf(old), 1);
    records.push(...values.map((data) => ({ name: owner, type, data, ttl })));
  }
  const provider = recordSetProvider({
    list: async () =>
      records.map((each) => ({
        ...each,
        name: each.name.slice(0, -name.length - 1) || '@',
        data: [each.data],
      })),
    read: async (zone, label, type) => ({
      name: label,
      type,
      data: at(absoluteDnsName(label, zone), type).map(({ data }) => data),
    }),
    write: async (zone, set) =>
      replace(absoluteDnsName(set.name, zone), set.type, set.data, set.ttl),
  });
  const module = defineModule({
    id: 'dns.providers.memory',
    description: 'Changes a zone in memory.',
    schema: { type: 'object', properties: {} },
    provision: () => provider,
  });
  const plugin = definePlugin({ modules: [module] });
  return peer(stack, { name, records, at, replace, provider, plugin, server: `127.0.0.1:${port}` });
}
