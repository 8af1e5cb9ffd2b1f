import { isIPv6, SocketAddress } from 'node:net';
import { splitHostPort } from '../../../../sdk/index.ts';
import type { Label } from '../syntax/document.ts';
import { errorAt } from '../syntax/tree.ts';

/** A site address. A part that it leaves out is empty. */
export interface Address extends Label {
  readonly scheme: '' | 'http' | 'https';
  readonly host: string;
  readonly port: string;
  readonly path: string;
}

/** The ports that stand for HTTP and HTTPS. */
export interface Ports {
  readonly http: string;
  readonly https: string;
}

const LONGEST = 4096;

function normalHost(host: string): string {
  if (host.includes(':') && isIPv6(host) && !/[.%]/.test(host)) {
    return new SocketAddress({ address: host, family: 'ipv6' }).address;
  }
  return host.replace(/\{[^{}]*\}|[^{]+/g, (part) => (part[0] === '{' ? part : part.toLowerCase()));
}

function schemeOf(label: Label, written: string): Address['scheme'] {
  const scheme = written.toLowerCase();
  if (scheme === '' || scheme === 'http' || scheme === 'https') return scheme;
  const hint = `use ${scheme === 'ws' ? 'http' : 'https'}://, which serves WebSockets too`;
  throw errorAt(label, `a site cannot have the scheme ${scheme}://`, hint);
}

/** Reads `[scheme://][host][:port][/path]`. */
export function parseSiteAddress(label: Label): Address {
  const text = label.text.trim();
  if (text.length > LONGEST) throw errorAt(label, `the address is over ${LONGEST} characters long`);
  const [, scheme = '', authority = '', path = ''] =
    /^(?:(.*?):\/\/)?([^/]*)(.*)$/s.exec(text) ?? [];
  const [host, port] = splitHostPort(authority);
  if (!/^\d*$/.test(port) || Number(port) > 65_535) {
    throw errorAt(label, `"${port}" is not a port`, 'write a number from 0 to 65535');
  }
  const { source } = label;
  return { text, source, scheme: schemeOf(label, scheme), host: normalHost(host), port, path };
}

/** The port that an address is served on. */
export function listenPort(address: Address, ports: Ports): string {
  const { scheme, text } = address;
  const port = address.port ? String(Number(address.port)) : ports[scheme || 'https'];
  const other = scheme === 'http' ? 'https' : 'http';
  if (scheme === '' || port !== ports[other]) return port;
  const hint = `change the scheme, or the global option ${other}_port`;
  throw errorAt(address, `${text} is on the port for ${other.toUpperCase()}`, hint);
}

export const isPlainHttp = ({ scheme, port }: Address, ports: Ports): boolean =>
  scheme === 'http' || port === ports.http;

/** The hosts that the addresses name, each once, in the order they are written. */
export const namedHosts = (addresses: readonly Address[]): string[] =>
  [...new Set(addresses.map(({ host }) => host))].filter((host) => host !== '');

/** The hosts that the addresses are limited to, sorted; none if one of them takes any host. */
export const onlyHosts = (addresses: readonly Address[]): string[] =>
  addresses.some(({ host }) => host === '') ? [] : namedHosts(addresses).sort();

/** The hosts that the addresses serve over HTTPS, sorted. */
export const secureHosts = (addresses: readonly Address[], ports: Ports): string[] =>
  namedHosts(addresses.filter((address) => !isPlainHttp(address, ports))).sort();
