import {
  formatAddress,
  joinHostPort,
  parseAddresses,
  splitHostPort,
} from '../../../../../sdk/index.ts';

const DEFAULT_PORTS = new Map([
  ['http', '80'],
  ['h2c', '80'],
  ['https', '443'],
]);

/** What one upstream of a Caddyfile or the command line stands for. */
export interface WrittenUpstream {
  /** `http`, `https` or `h2c`; empty if it has none. */
  readonly scheme: string;
  /** One address for each port. */
  readonly dials: string[];
}

const noPath = (text: string) =>
  new Error(`the upstream "${text}" may have only a scheme, host and port; use rewrite for a path`);

function fromUrl(text: string, scheme: string, rest: string): string {
  const defaultPort = DEFAULT_PORTS.get(scheme);
  if (/^wss?$/.test(scheme)) {
    throw new Error(`${scheme}:// is only for browsers; use ${scheme.replace('ws', 'http')}://`);
  }
  if (!defaultPort) throw new Error(`an upstream cannot have the scheme ${scheme}://`);
  if (text.includes('{')) {
    throw new Error(`the upstream "${text}" has a scheme, so it cannot have placeholders`);
  }
  if (/[/?#]/.test(rest)) throw noPath(text);
  const [host, port] = splitHostPort(rest);
  if (port === (defaultPort === '80' ? '443' : '80')) {
    throw new Error(`the scheme and the port of the upstream "${text}" conflict`);
  }
  return joinHostPort(host, port || defaultPort);
}

function expand(address: string): string[] {
  // What a placeholder stands for, a port or the whole address, is known only for each request.
  if (address.includes('{') && !/:\d+-\d+$/.test(address)) return [address];
  const prefix = address.startsWith('tcp/') ? 'tcp/' : '';
  return parseAddresses(address, { port: 80 }).map((each) => prefix + formatAddress(each));
}

/** Reads a URL with no more than scheme, host and port, or a network address. */
export function parseUpstream(text: string): WrittenUpstream {
  const [, written, rest = ''] = /^([^/]*):\/\/(.*)$/s.exec(text) ?? [];
  const scheme = written?.toLowerCase();
  if (scheme !== undefined) return { scheme, dials: expand(fromUrl(text, scheme, rest)) };
  if (/^[^/{]*[.:][^/]*\//.test(text)) throw noPath(text);
  const address = text.replace(/^unix\+h2c\//, 'unix/');
  return { scheme: address === text ? '' : 'h2c', dials: expand(address) };
}
