import { BlockList, isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { messageOf } from '../errors.ts';
import type { NetworkProxy } from '../http/proxy.ts';
import { splitHostPort } from '../network.ts';
import { endpointOf, ForwardProxy } from './forward-proxy.ts';

const isLoopback = (host: string) => /^(localhost|127(\.\d+){3}|::1)$/.test(host);

const familyOf = (ip: string) => (isIP(ip) === 6 ? 'ipv6' : 'ipv4');

function isInRange(host: string, base: string, bits?: number): boolean {
  const most = isIP(base) === 6 ? 128 : 32;
  if (!isIP(host) || (bits ?? 0) > most) return false;
  const range = new BlockList();
  range.addSubnet(base, bits ?? most, familyOf(base));
  return range.check(host, familyOf(host));
}

/** Whether one entry of NO_PROXY covers a host: a domain, an address or range, or `*`. */
function exempts(entry: string, host: string, port: number): boolean {
  const [, base = '', bits] = /^(.*)\/(\d+)$/.exec(entry) ?? [];
  if (isIP(base)) return isInRange(host, base, Number(bits));
  const [name, onlyPort] = splitHostPort(entry.replace(/^\*\./, '.'));
  if (onlyPort && Number(onlyPort) !== port) return false;
  if (name === '*') return true;
  if (isIP(name)) return isInRange(host, name);
  const domain = name.replace(/^\.|\.$/g, '');
  const own = host.replace(/\.$/, '');
  const wanted = /[^ -~]/.test(domain) ? domainToASCII(domain) : domain;
  return !isIP(host) && (own.endsWith(`.${wanted}`) || (own === wanted && !name.startsWith('.')));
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
      try {
        return new ForwardProxy(proxy.includes('://') ? proxy : `http://${proxy}`).url;
      } catch (cause) {
        const variable = target.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY';
        throw new Error(`${variable}: ${messageOf(cause)}`, { cause });
      }
    },
  };
}
