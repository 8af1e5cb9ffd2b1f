import {
  defineModule,
  expandPrivateRanges,
  field,
  IpRanges,
  parseDuration,
  parseProxyHeader,
  peekSocket,
  type CaddyfileLine,
  type ConfigOf,
} from '../../sdk/index.ts';

const POLICIES = ['IGNORE', 'USE', 'REJECT', 'REQUIRE', 'SKIP'];
const DEFAULT_TIMEOUT_MS = 5000;

const schema = field.object({
  timeout: field.duration('How long to wait for the header. 5s by default.'),
  allow: field.strings('Ranges of peers whose header is used. Peers on a Unix socket always are.'),
  deny: field.strings('Ranges of peers that are cut off if they send a header.'),
  fallback_policy: field.string(
    'For other peers: `ignore` the header (the default), `use` it, `reject` it, `require` it, or `skip` looking for one.',
  ),
});

function parsePolicy(line: CaddyfileLine, config: ConfigOf<typeof schema>): void {
  const policy = line.arg('policy').toUpperCase();
  if (!POLICIES.includes(policy)) throw line.error(unknownPolicy(policy));
  if (policy !== 'IGNORE') config.fallback_policy = policy;
}

const unknownPolicy = (policy: string) =>
  `unknown policy "${policy}"; use ${POLICIES.join(', ')}`.toLowerCase();

export default defineModule({
  id: 'listeners.proxy_protocol',
  description: "Takes the client's address from a PROXY header, version 1 or 2. Goes before `tls`.",
  schema,
  caddyfile: { parse: (line) => line.options(schema, { fallback_policy: parsePolicy }) },
  provision(config, ctx) {
    const fallback = config.fallback_policy?.toUpperCase() ?? 'IGNORE';
    if (!POLICIES.includes(fallback)) throw ctx.error(unknownPolicy(fallback), 'fallback_policy');
    const timeout = parseDuration(config.timeout, DEFAULT_TIMEOUT_MS);
    const allowed = new IpRanges(expandPrivateRanges(config.allow ?? []));
    const denied = new IpRanges(expandPrivateRanges(config.deny ?? []));
    const policyFor = (peer: string) => {
      if (denied.contains(peer)) return 'REJECT';
      return peer === '' || allowed.contains(peer) ? 'USE' : fallback;
    };

    return {
      async accept(connection) {
        const { socket, remoteAddress } = connection;
        const policy = policyFor(remoteAddress);
        if (policy === 'SKIP') return connection;
        let silent = true;
        const header = await peekSocket(socket, timeout, (seen) => {
          silent = false;
          const found = parseProxyHeader(seen);
          return found && { verdict: found, used: found.length };
        });
        // A client may connect well before it has anything to say.
        if (!header && !(silent && socket.readable)) throw new Error('no whole PROXY header came');
        if (!header?.length) {
          if (policy === 'REQUIRE') throw new Error('a PROXY header is required');
          return connection;
        }
        if (policy === 'REJECT') throw new Error('this peer may not send a PROXY header');
        return policy === 'IGNORE' ? connection : { ...connection, ...header.endpoints };
      },
    };
  },
});
