import { field, type CaddyfileLine, type ConfigOf } from 'tsddy/sdk';
import { readRouting } from '../routing/caddyfile.ts';
import { routingSchema } from '../routing/schema.ts';

const server = field.object(
  {
    listen: { ...field.strings('Addresses, such as `:22` or `udp/:53`.'), minItems: 1 },
    ...routingSchema.properties,
    idle_timeout: field.duration('The silence that ends a UDP session. 30s by default.'),
    max_sessions: {
      ...field.integer(
        'UDP sessions on an address, after which the quietest ends. 4096 by default.',
      ),
      minimum: 1,
    },
  },
  { required: ['listen'] },
);

export const schema = field.object({ servers: field.map(server, 'The servers, by any name.') });

export type ServerConfig = ConfigOf<typeof server>;
type AppConfig = ConfigOf<typeof schema>;

function readServer(line: CaddyfileLine): ServerConfig {
  const config: ServerConfig = { listen: line.unshift().args() };
  const routing = readRouting(line, {
    idle_timeout: (each) => (config.idle_timeout = each.duration()),
    max_sessions: (each) => (config.max_sessions = each.integer()),
  });
  return { ...config, ...routing };
}

export function readApp(line: CaddyfileLine, previous: AppConfig = {}): AppConfig {
  let count = Object.keys(previous.servers ?? {}).length;
  const addServer = (each: CaddyfileLine, servers: Record<string, unknown>) => {
    servers[`srv${count++}`] = readServer(each);
  };
  // Each line is named by its first address. Read as options, servers keep their line for errors.
  const readers = Object.fromEntries(line.block().map(({ name }) => [name, addServer]));
  return { servers: line.options(schema.properties.servers, readers, previous.servers) };
}
