import {
  canonicalHeaderName,
  ConfigError,
  defineModule,
  field,
  messageOf,
  splitHostPort,
  type ConfigOf,
} from '../../../../sdk/index.ts';
import { parseUpstream } from './caddyfile/addresses.ts';

const schema = field.object(
  {
    from: {
      ...field.string('The address to serve; a host name means HTTPS.'),
      default: 'localhost',
    },
    to: field.strings('An upstream, or a range of ports. May be repeated.'),
    header_up: field.strings('A request header to set, as "Name: value". May be repeated.'),
    header_down: field.strings('A response header to set, as "Name: value". May be repeated.'),
    change_host_header: field.boolean("Sends the upstream's address as Host."),
    insecure: field.boolean("Does not verify the upstream's certificate."),
    disable_redirects: field.boolean(
      'Does not redirect HTTP to HTTPS, and so leaves port 80 alone.',
    ),
    internal_certs: field.boolean('Takes the certificate from the local CA.'),
    access_log: field.boolean('Logs each request.'),
    debug: field.boolean('Logs in detail.'),
  },
  { required: ['to'] },
);

type Flags = ConfigOf<typeof schema>;

function siteOf(from: string) {
  const [, written, rest = ''] = /^(?:(https?):\/\/)?([^/]*)$/i.exec(from) ?? [];
  const [host, port] = splitHostPort(rest);
  if ((!written && !rest) || !/^\d*$/.test(port)) {
    throw new ConfigError(`--from "${from}" is not an address`, {
      hint: 'write it like example.com, :8080 or http://localhost:8080',
    });
  }
  const isSecure = written ? written.toLowerCase() === 'https' : host !== '' && port !== '80';
  return { host, port: port || (isSecure ? '443' : '80'), isSecure };
}

function headersOf(flag: string, lines: readonly string[] = []): Record<string, string[]> {
  const entries = lines.map((line): [string, string[]] => {
    const [, name, value] = /^\s*([^:\s]+)\s*:\s*(\S.*)$/.exec(line) ?? [];
    if (!name || !value) throw new ConfigError(`${flag} "${line}" is not like "Name: value"`);
    return [canonicalHeaderName(name), [value.trim()]];
  });
  return Object.fromEntries(entries);
}

function handlerOf(flags: Flags) {
  const upstreams = flags.to
    .flatMap((list) => list.split(','))
    .map((text) => {
      try {
        return parseUpstream(text);
      } catch (error) {
        throw new ConfigError(`--to: ${messageOf(error)}`);
      }
    });
  const [scheme, other] = new Set(upstreams.map((each) => each.scheme).filter(Boolean));
  if (other) throw new ConfigError(`--to cannot mix ${scheme}:// and ${other}://`);
  const up = headersOf('--header-up', flags.header_up);
  if (flags.change_host_header) up.Host = ['{http.reverse_proxy.upstream.hostport}'];
  const down = flags.header_down && {
    response: { set: headersOf('--header-down', flags.header_down) },
  };
  return {
    handler: 'reverse_proxy',
    upstreams: upstreams.flatMap(({ dials }) => dials.map((dial) => ({ dial }))),
    headers: { ...(Object.keys(up).length > 0 && { request: { set: up } }), ...down },
    transport: {
      protocol: 'http',
      ...(scheme === 'https' && { tls: { insecure_skip_verify: flags.insecure ?? false } }),
      ...(scheme === 'h2c' && { versions: ['h2c', '2'] }),
    },
  };
}

/** The whole config that the flags stand for. */
export function configOf(flags: Flags) {
  const { host, port, isSecure } = siteOf(flags.from);
  const proxy = {
    listen: [`:${port}`],
    routes: [{ ...(host && { match: [{ host: [host] }] }), handle: [handlerOf(flags)] }],
    automatic_https: { disable: !isSecure, disable_redirects: flags.disable_redirects ?? false },
    ...(flags.access_log && { logs: {} }),
  };
  const policies = [{ subjects: [host], issuers: [{ module: 'internal' }] }];
  return {
    admin: { disabled: true, config: { persist: false } },
    ...(flags.debug && { logging: { logs: { default: { level: 'DEBUG' } } } }),
    apps: {
      http: { servers: { proxy } },
      ...(flags.internal_certs && host && { tls: { automation: { policies } } }),
    },
  };
}

export default defineModule({
  id: 'commands.reverse_proxy',
  description: 'Runs a reverse proxy without a config file.',
  schema,
  command: {
    details: 'The admin API is off, so that several can run side by side.',
    short: {
      f: 'from',
      t: 'to',
      H: 'header_up',
      d: 'header_down',
      c: 'change_host_header',
      r: 'disable_redirects',
      i: 'internal_certs',
      v: 'debug',
    },
  },
  provision: (flags, ctx) => ({
    run: (cli) =>
      cli.serve({ json: configOf(flags) }, () =>
        ctx.log.info('proxying', { from: flags.from, to: flags.to }),
      ),
  }),
});
