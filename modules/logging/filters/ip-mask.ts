import { isIP } from 'node:net';
import {
  defineModule,
  field,
  joinHostPort,
  maskAddress,
  splitHostPort,
} from '../../../sdk/index.ts';
import { textFilter } from './text.ts';

const bits = (version: string, maximum: number) => ({
  ...field.integer(`How many bits of an ${version} address to keep. All by default.`),
  minimum: 0,
  maximum,
});

const schema = field.object({ ipv4_cidr: bits('IPv4', 32), ipv6_cidr: bits('IPv6', 128) });

export default defineModule({
  id: 'logging.encoders.filter.ip_mask',
  description: 'Keeps only the network of IP addresses, also in lists with commas.',
  schema,
  caddyfile: {
    parse(line) {
      const next = () => (line.remaining > 0 && line.integer('number of bits')) || undefined;
      const inline = { ipv4_cidr: next(), ipv6_cidr: next() };
      return line.options(schema, { ipv4: 'ipv4_cidr', ipv6: 'ipv6_cidr' }, inline);
    },
  },

  provision({ ipv4_cidr, ipv6_cidr }) {
    function mask(text: string): string {
      const [host, port] = splitHostPort(text);
      const kept = isIP(host) === 4 ? ipv4_cidr : isIP(host) === 6 && ipv6_cidr;
      if (!kept) return text;
      const network = maskAddress(host, kept).replace(/\/\d+$/, '');
      return port ? joinHostPort(network, port) : network;
    }
    return textFilter((list) =>
      list
        .split(',')
        .map((item) => mask(item.trim()))
        .join(', '),
    );
  },
});
