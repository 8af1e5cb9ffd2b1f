import { BlockList, isIP } from 'node:net';
import type { NetworkProxy } from '../http/proxy.ts';
import { splitHostPort } from '../network.ts';
import { endpointOf, ForwardProxy } from './forward-proxy.ts';

const isLoopback = (host: string) => /^(localhost|127(\.\d+){3}|::1)$/.test(host);

/** Whether one entry of NO_PROXY covers a host: a domain, an address or range, or `*`. */
function exempts(entry: string, host: string, port: number): boolean {
  const [, base = '', bits] = /^(.*)\/(\d+)$/.exec(entry) ?? [];
  if (isIP(base)) {
    const range = new BlockList();
    range.addSubnet(base, Number(bits), isIP(base) === 6 ? 'ipv6' : 'ipv4');
    return range.check(host, isIP(host) === 6 ? 'ipv6' : 'ipv4');
  }
  const [name, onlyPort] = splitHostPort(entry.replace(/^\*\./, '.'));
  if (onlyPort && Number(onlyPort) !== port) return false;
  return name === '*' || host === name || host.endsWith(name.startsWith('.') ? name : `.${name}`);
}

/** The proxies that HTTP_PROXY, HTTPS_PROXY and NO_PROXY describe; undefined if they name none. */
export function proxyFromEnvironment(env = process.env): NetworkProxy | undefined {
  const read = (name: string) => env[name] || env[name.toLowerCase()];
  const [plain, secure] = [read('HTTP_PROXY'), read('HTTPS_PROXY')];
  if (!plain && !secure) return undefined;
  const exemptions = (read('NO_PROXY') ?? '')
    .toLowerCase()
    .split(/[\s,]+/)
    .filter(Boolean);
  return {
    proxyFor(target) {
      const { host, port } = endpointOf(target);
      const proxy = target.protocol === 'https:' ? secure : plain;
      if (!proxy || isLoopback(host)) return undefined;
      if (exemptions.some((entry) => exempts(entry, host, port))) return undefined;
      return new ForwardProxy(proxy.includes('://') ? proxy : `http://${proxy}`).url;
    },
  };
}
