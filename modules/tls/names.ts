import { BlockList, isIP, isIPv6, SocketAddress } from 'node:net';
import { domainToASCII } from 'node:url';

const PRIVATE_SUFFIX = /(^|\.)localhost$|\.(local|internal|home\.arpa)$/;
const PRIVATE_RANGES =
  '0.0.0.0/8 10.0.0.0/8 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.168.0.0/16 ::/127 fc00::/7 fe80::/10';

let privateRanges: BlockList | undefined;

const familyOf = (address: string) => (isIPv6(address) ? 'ipv6' : 'ipv4');

function isPrivateAddress(address: string): boolean {
  if (!privateRanges) {
    privateRanges = new BlockList();
    for (const [base = '', bits] of PRIVATE_RANGES.split(' ').map((range) => range.split('/'))) {
      privateRanges.addSubnet(base, Number(bits), familyOf(base));
    }
  }
  return privateRanges.check(address, familyOf(address));
}

/** The one spelling of a name: lower case, punycode, and IPv6 at its shortest. */
export function normalizeName(name: string): string {
  const bare = name.replace(/^\[(.*)\]$/, '$1');
  if (isIPv6(bare)) return new SocketAddress({ address: bare, family: 'ipv6' }).address;
  return (/[^ -~]/.test(bare) && domainToASCII(bare)) || bare.toLowerCase();
}

/** Whether a normalized name can stand in a certificate at all. */
export function isCertifiable(name: string): boolean {
  return (
    isIP(name) > 0 || (name.length <= 253 && /^(\*\.)*[\w-]{1,63}(\.[\w-]{1,63})*$/.test(name))
  );
}

/** Whether a public CA might certify the name. */
export function isPublicName(name: string): boolean {
  if (isIP(name)) return !isPrivateAddress(name);
  if (PRIVATE_SUFFIX.test(name)) return false;
  return !name.includes('*') || /^\*\.[^*.]+\.[^*]+$/.test(name);
}

/** Whether it is a name of a tailnet, whose certificates Tailscale obtains itself. */
export const isTailscaleName = (name: string): boolean => name.endsWith('.ts.net');

/** The name and the wildcards that cover it, narrowest first: `a.b`, `*.b`, `*.*`. */
export function coveringNames(name: string): string[] {
  if (isIP(name)) return [name];
  const labels = name.split('.');
  const wildcards = labels.map((_, index) => labels.fill('*', index, index + 1).join('.'));
  return [...new Set([name, ...wildcards])];
}

/** The address behind the reverse name that TLS-ALPN-01 uses for an IP; any other name as it is. */
export function fromReverseName(name: string): string {
  const labels = name.split('.').slice(0, -2).reverse();
  if (name.endsWith('.in-addr.arpa')) return labels.join('.');
  if (!name.endsWith('.ip6.arpa')) return name;
  return normalizeName(labels.join('').replace(/.{4}(?!$)/g, '$&:'));
}
