import { field, type CaddyfileLine, type ModuleConfig, type WrittenConfigOf } from 'tsddy/sdk';

const prefixes = { propertyNames: { pattern: '^/[^/]+$' } };

/** One schema gives the config's type, its validation, its reference and most of its syntax. */
export const schema = field.object({
  upstreams: {
    ...field.map(
      { type: ['string', 'object'] },
      'By prefix, such as /ipfs: an address to dial, or the config of a reverse_proxy.',
    ),
    ...prefixes,
  },
  replacements: {
    ...field.map(
      { type: 'string' },
      'By prefix, the path that takes its place. By default the prefix stays.',
    ),
    ...prefixes,
  },
  cache_ttl: field.duration('How long the result of a lookup is kept. 1m by default.'),
  resolvers: field.strings("The DNS servers to ask. The system's by default."),
});

type Config = WrittenConfigOf<typeof schema>;

/** A proxy that is no more than one address is written as that address. */
function shortened(proxy: ModuleConfig): string | ModuleConfig {
  const { handler: _, upstreams, ...settings } = proxy;
  const isPlain = Object.values(settings).every((value) => value === undefined);
  return isPlain && Array.isArray(upstreams) && upstreams.length === 1 ? upstreams[0].dial : proxy;
}

/** `<prefix> [<replacement>] <upstream>` */
function readProxy(line: CaddyfileLine, config: Partial<Config>): void {
  const prefix = line.name;
  if (line.remaining === 2 || line.peek()?.text.startsWith('/'))
    (config.replacements ??= {})[prefix] = line.arg();
  if (!prefix.startsWith('/') || line.remaining !== 1) {
    throw line.error('expected <prefix> [<replacement>] <upstream>', 'write "/ipfs ipfs:8080"');
  }
  const upstreams = (config.upstreams ??= {});
  if (prefix in upstreams) line.warn(`the prefix ${prefix} is given twice, and this line counts`);
  // reverse_proxy reads the rest of the line itself, so its URLs and its block work here too.
  upstreams[prefix] = shortened(line.module('http.handlers', 'reverse_proxy'));
}

/** The schema says how to read `cache_ttl` and `resolvers`; only `proxies` needs code. */
export function parse(line: CaddyfileLine): Config {
  return line.options(schema, {
    proxies(proxies, config) {
      for (const each of proxies.block()) readProxy(each, config);
    },
  });
}
