import { parseAddress, type Context, type NetworkAddress, type PlaceholderScope } from 'tsddy/sdk';

const isGlobal = (name: string) => /^(env|file|system)\./.test(name);

/** An address of the config, which may depend on the connection. */
export interface AddressTemplate {
  (scope: PlaceholderScope): NetworkAddress;
  /** The address, if it is the same for all connections. */
  readonly fixed: NetworkAddress | undefined;
}

/** What a client has chosen, such as its SNI, must not change the network or leave a folder. */
function confine(value: string, name: string): string {
  if (isGlobal(name) || (/^[\w.:[\]-]+$/.test(value) && !value.includes('..'))) return value;
  throw new Error(`{${name}} is empty, or cannot be part of an address`);
}

export function parseDialAddress(text: string): NetworkAddress {
  const address = parseAddress(text);
  const { network, host, port } = address;
  if (network === 'unix') return address;
  if (!/^(tcp|udp)[46]?$/.test(network)) {
    throw new Error(`"${text}" cannot be dialled; write host:port, udp/host:port or unix//path`);
  }
  if (port === 0) throw new Error(`"${text}" has no port`);
  return { network, host: host || 'localhost', port };
}

/** Throws at once for a fixed address that `parse` refuses. */
export function compileAddress(
  ctx: Context,
  text: string,
  parse: (text: string) => NetworkAddress,
): AddressTemplate {
  const template = ctx.placeholders(text, { unknown: 'error', escape: confine });
  const fixed = template.names.every(isGlobal) ? parse(template()) : undefined;
  return Object.assign((scope: PlaceholderScope) => fixed ?? parse(template(scope)), { fixed });
}
