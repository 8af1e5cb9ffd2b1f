import { randomBytes } from 'node:crypto';
import { vi } from 'vitest';
import { dnsResolver } from '../../sdk/index.ts';
import { Scratch } from '../kit/scratch.ts';
import { peer, startTool } from './peer.ts';

/** Starts Knot DNS with one zone, which has these lines and takes updates. Needs knotd. */
export async function startKnot(zone = 'example.test', lines = []) {
  await using stack = new AsyncDisposableStack();
  const scratch = stack.use(await Scratch.create());
  const port = await scratch.port('PORT');
  const key = randomBytes(32).toString('base64');
  await scratch.write({
    zone: ['$TTL 60', '@ SOA ns admin 1 60 60 60 1', '@ NS ns.invalid.', ...lines, ''].join('\n'),
    'knot.conf': `
server:
  rundir: ${scratch.dir}
  listen: 127.0.0.1@${port}
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: ${scratch.dir}
key:
  - id: updates
    algorithm: hmac-sha256
    secret: ${key}
acl:
  - id: updates
    key: updates
    action: [update, transfer]
zone:
  - domain: ${zone}
    file: ${scratch.dir}/zone
    acl: updates
    zonefile-sync: -1
    journal-content: none
`,
  });
  await startTool(stack, ['knotd', '-c', `${scratch.dir}/knot.conf`], port);
  const server = `127.0.0.1:${port}`;
  const resolver = await dnsResolver([server]);
  await vi.waitFor(() => resolver.resolveSoa(zone), 60_000);
  /** The config of `dns.providers.rfc2136` for it. */
  const access = { server, key_name: 'updates', key_alg: 'hmac-sha256', key };
  return peer(stack, { zone, server, resolver, access });
}
