// Local port forwarding: `ssh -L`, `-D`, `-W` and `-J`.
import { isIP, type Socket } from 'node:net';
import { IpRanges, joinHostPort, messageOf, splitHostPort } from 'tsddy/sdk';
import { dial, limitReadAhead, NameResolver } from 'tsddy/sdk/net';
import type { Channel } from './channel.ts';
import type { User } from './connection.ts';

const NAME = /^(?=.{1,253}$)(?![\d.]+$)[\w-]+(\.[\w-]+)*$/;
/** This machine, with its admin API, and link-local services. A name's DNS must not lead there. */
const NEAR = new IpRanges(['127.0.0.0/8', '0.0.0.0/8', '169.254.0.0/16', '::/127', 'fe80::/10']);

interface Rule {
  readonly hosts: string | IpRanges;
  readonly first: number;
  readonly last: number;
}

function parseRule(text: string): Rule {
  const [host, ports] = splitHostPort(text);
  const [, from, to = from] = /^(\d+)(?:-(\d+))?$/.exec(ports) ?? [];
  const [first, last] = [Number(from), Number(to)];
  const isName = NAME.test(host);
  if (
    !(first > 0 && first <= last && last < 65_536) ||
    !(isName || isIP(host.split('/')[0] ?? ''))
  ) {
    throw new Error(`"${text}" is no destination; write one like db:5432 or 10.0.0.0/24:8000-8099`);
  }
  return { hosts: isName ? host.toLowerCase() : new IpRanges([host]), first, last };
}

/** An allow list. */
export class Destinations {
  readonly #rules: readonly Rule[];

  constructor(texts: readonly string[]) {
    this.#rules = texts.map(parseRule);
  }

  /** Whether some address of this host could be allowed. No other name is looked up. */
  mayAllow(host: string, port: number): boolean {
    return this.#on(port).some((hosts) => typeof hosts !== 'string' || hosts === host);
  }

  /** Whether a client that asked for `host` may be connected to this address of it. */
  allows(host: string, ip: string, port: number): boolean {
    return this.#on(port).some((hosts) =>
      typeof hosts === 'string'
        ? hosts === host && (host === 'localhost' || !NEAR.contains(ip))
        : hosts.contains(ip),
    );
  }

  #on(port: number) {
    return this.#rules.flatMap(({ hosts, first, last }) =>
      first <= port && port <= last ? hosts : [],
    );
  }
}

function keyPermits({ key }: User, host: string, port: number): boolean {
  const matches = ([name, number]: [string, string]) =>
    (name === '*' || name.toLowerCase() === host) && (number === '*' || Number(number) === port);
  return key.allowsForwarding && (key.permitted.length === 0 || key.permitted.some(matches));
}

async function relay(channel: Channel, socket: Socket): Promise<void> {
  async function upload() {
    for await (const chunk of channel) {
      if (await new Promise((resolve) => socket.write(chunk, resolve))) return channel.close();
    }
    await new Promise<void>((resolve) => socket.end(resolve));
  }
  // The destination may still be reading when it has stopped writing.
  const download = limitReadAhead(socket).iterator({ destroyOnReturn: false });
  await Promise.all([upload(), channel.sendAll(download).then(() => channel.sendEnd())]);
}

/** A name is looked up once, and only an address that has been checked is dialled. */
export async function forward(channel: Channel, user: User, to: { host: string; port: number }) {
  const [host, { port }] = [to.host.toLowerCase(), to];
  const destination = joinHostPort(host.slice(0, 255), port);
  const destinations = () => user.policy()?.destinations(user.peer);
  const isAskable = (isIP(host) || NAME.test(host)) && keyPermits(user, host, port);
  let addresses: readonly string[] = [];
  if (isAskable && destinations()?.mayAllow(host, port)) {
    // A name that does not exist gets the same answer as one that is not allowed.
    addresses = isIP(host) ? [host] : await lookUp(host);
  }
  const closing = new AbortController();
  channel.onClose(() => closing.abort());
  let failure: string | undefined;
  for (const ip of addresses) {
    channel.isAllowed = () => destinations()?.allows(host, ip, port) ?? false;
    if (!channel.isAllowed()) continue;
    const options = { allowHalfOpen: true, probeInterval: 30_000, signal: closing.signal };
    const socket = await dial({ network: 'tcp', host: ip, port }, options).catch(
      (error: unknown) => void (failure = messageOf(error)),
    );
    if (!socket) continue;
    channel.onClose(() => socket.destroy());
    channel.confirm();
    user.log('forwarding', { destination });
    return relay(channel, socket);
  }
  user.log('forwarding refused', { destination, reason: failure ?? 'it is not allowed' });
  channel.refuse(failure ? 'unreachable' : 'prohibited', failure ?? 'it is not allowed');
}

async function lookUp(host: string): Promise<readonly string[]> {
  try {
    return await NameResolver.system.addresses(host);
  } catch {
    return [];
  }
}
