import { readFile } from 'node:fs/promises';
import { send } from '../kit/client.ts';
import { freePort } from '../kit/ports.ts';
import { Scratch } from '../kit/scratch.ts';
import { peer, startTool, writeLoopbackCertificate } from './peer.ts';

/** A DNS server that gives 127.0.0.1 for every name. */
async function startTestDns(stack) {
  const [dns, management] = [await freePort(), await freePort()];
  const off = ['-http01', '-https01', '-tlsalpn01', '-defaultIPv6'].flatMap((flag) => [flag, '']);
  const addresses = ['-dns01', `127.0.0.1:${dns}`, '-management', `127.0.0.1:${management}`];
  await startTool(stack, ['pebble-challtestsrv', ...off, ...addresses], dns);
  return `127.0.0.1:${dns}`;
}

/**
 * Starts Pebble, an ACME CA that refuses some good nonces. It validates at `httpPort` and `tlsPort`,
 * and asks the DNS server `dns`, or else pebble-challtestsrv. `config` and `env` are Pebble's own.
 * Needs pebble and openssl.
 */
export async function startPebble({ httpPort, tlsPort, dns, config = {}, env = {} } = {}) {
  await using stack = new AsyncDisposableStack();
  const scratch = stack.use(await Scratch.create());
  const [port, managementPort] = [await freePort(), await freePort()];
  const { certificateFile, keyFile } = await writeLoopbackCertificate(scratch.dir);
  const pebble = {
    listenAddress: `127.0.0.1:${port}`,
    managementListenAddress: `127.0.0.1:${managementPort}`,
    certificate: certificateFile,
    privateKey: keyFile,
    httpPort: httpPort ?? (await freePort()),
    tlsPort: tlsPort ?? (await freePort()),
    ...config,
  };
  await scratch.write({ 'pebble.json': JSON.stringify({ pebble }) });
  const command = [
    'pebble',
    '-config',
    'pebble.json',
    '-dnsserver',
    dns ?? (await startTestDns(stack)),
  ];
  const settings = {
    PEBBLE_VA_NOSLEEP: '1',
    PEBBLE_WFE_NONCEREJECT: '15',
    PEBBLE_AUTHZREUSE: '0',
    ...env,
  };
  const running = await startTool(stack, command, port, { cwd: scratch.dir, env: settings });
  const tls = { ca: await readFile(certificateFile) };
  const manage = async (path) => (await send(managementPort, path, { tls })).text;
  const count = (pattern) => running.stdout.match(pattern)?.length ?? 0;

  return peer(stack, {
    directory: `https://localhost:${port}/dir`,
    /** The file to trust for Pebble's own HTTPS. */
    rootFile: certificateFile,
    httpPort: pebble.httpPort,
    tlsPort: pebble.tlsPort,
    /** The root of the certificates that it issues, as PEM. */
    root: (index = 0) => manage(`/roots/${index}`),
    /** `Valid` or `Revoked`. */
    statusOf: async ({ serialNumber }) =>
      JSON.parse(await manage(`/cert-status-by-serial/${serialNumber}`)).Status,
    orders: () => count(/Added order/g),
    accounts: () => count(/There are now \d+ accounts/g),
    log: () => running.stdout,
  });
}
