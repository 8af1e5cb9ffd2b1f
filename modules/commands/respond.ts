import { once } from 'node:events';
import { fstatSync } from 'node:fs';
import net from 'node:net';
import {
  canonicalHeaderName,
  ConfigError,
  defineModule,
  field,
  formatAddress,
  parseAddresses,
  type ConfigOf,
  type NetworkAddress,
} from '../../sdk/index.ts';
import { readText } from './cli/config-file.ts';
import { print } from './output.ts';

const schema = field.object({
  status: field.integer('The status. 200 by default.'),
  header: field.strings('A header, as "Field: value".'),
  body: field.string('The body. By default the argument, or what is piped in.'),
  listen: field.string('The address, which may have a range of ports. Any free port by default.'),
  debug: field.boolean('Logs at the debug level.'),
  access_log: field.boolean('Logs each request.'),
  args: field.strings('A status of three digits, or else the body.'),
});

async function answerOf({ status, body, args = [] }: ConfigOf<typeof schema>) {
  const [word, extra] = args;
  if (extra !== undefined) {
    throw new ConfigError(`unexpected argument "${extra}"`, { hint: 'put the body in quotes' });
  }
  const isStatus = /^[1-9]\d\d$/.test(word ?? '');
  const input = fstatSync(0);
  const piped = () => (input.isFIFO() || input.isFile() ? readText('-') : '');
  return {
    status: status ?? (isStatus ? Number(word) : 200),
    body: body ?? (isStatus ? undefined : word) ?? (await piped()),
  };
}

function headersOf(lines: readonly string[] = []): Record<string, string[]> {
  const headers = new Map<string, string[]>();
  for (const line of lines) {
    const [, name, value = ''] = /^([^\s:]+) *:(.*)$/.exec(line.trim()) ?? [];
    if (!name) throw new ConfigError(`the header "${line}" is not written as "Field: value"`);
    headers.getOrInsert(canonicalHeaderName(name), []).push(value.trim());
  }
  return Object.fromEntries(headers);
}

function fillTemplate(body: string, fields: Readonly<Record<string, string | number>>): string {
  return body.replace(/\{\{([^{}]*)\}\}/g, (action, inside: string) => {
    const name = inside.trim();
    if (name.startsWith('.') && name in fields) return String(fields[name]);
    throw new ConfigError(`the body cannot use ${action}`, {
      hint: 'only {{.N}}, {{.Port}} and {{.Address}} are known',
    });
  });
}

/** The port is chosen before the config is made, since the body may mention it. */
async function withPort(address: NetworkAddress): Promise<NetworkAddress> {
  if (address.port !== 0 || !address.network.startsWith('tcp')) return address;
  await using probe = net.createServer().listen(0, address.host || undefined);
  await once(probe, 'listening');
  return { ...address, port: Object(probe.address()).port };
}

export default defineModule({
  id: 'commands.respond',
  description: 'Runs servers that give one fixed answer, for development and tests.',
  schema,
  command: {
    usage: '[<status>|<body>]',
    short: { s: 'status', H: 'header', b: 'body', l: 'listen', v: 'debug' },
    details: "In the body, {{.N}} is the server's number; {{.Port}} and {{.Address}} are its own.",
  },
  provision: (flags) => ({
    async run(cli) {
      const headers = headersOf(flags.header);
      const { status, body } = await answerOf(flags);
      const addresses = await Promise.all(parseAddresses(flags.listen ?? ':0').map(withPort));
      const servers = addresses.map((each, index) => {
        const address = formatAddress(each);
        const text = fillTemplate(body, { '.N': index, '.Port': each.port, '.Address': address });
        const handler = { handler: 'static_response', status_code: status, headers, body: text };
        const server = {
          listen: [address],
          routes: [{ handle: [handler] }],
          automatic_https: { disable: true },
          logs: flags.access_log ? {} : undefined,
        };
        return [`static${index}`, server];
      });
      const json = {
        admin: { disabled: true, config: { persist: false } },
        logging: flags.debug ? { logs: { default: { level: 'DEBUG' } } } : undefined,
        apps: { http: { servers: Object.fromEntries(servers) } },
      };
      const shown = addresses.map((each) => formatAddress({ ...each, host: each.host || '::' }));
      return cli.serve({ json }, () => print(shown.map((each) => `Server address: ${each}`)));
    },
  }),
});
