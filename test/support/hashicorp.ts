// Vault and Consul in development mode, on loopback, with nothing that calls out.
import { expect, vi } from 'vitest';
import { Scratch } from '../kit/scratch.ts';
import { peer, startTool, writeLoopbackCertificate } from './peer.ts';

const QUIET = { CHECKPOINT_DISABLE: '1', OPTOUT_LICENSE_REPORTING: 'true' };

/** Calls an API, fails unless it answers with success or 404, and gives the JSON. */
const caller = (url, headers) => async (method, path, body) => {
  const sent = Buffer.isBuffer(body) ? body : JSON.stringify(body);
  const answer = await fetch(`${url}/v1/${path}`, { method, headers, body: sent });
  const text = await answer.text();
  expect(answer.ok || answer.status === 404, `${path}: ${text}`).toBe(true);
  return text ? JSON.parse(text) : undefined;
};

/** Starts Vault with KV version 2 at `kv`, and with TLS on a second port. Needs vault and openssl. */
export async function startVault() {
  await using stack = new AsyncDisposableStack();
  const scratch = stack.use(await Scratch.create());
  const [port, token] = [await scratch.port('PORT'), 'root-token'];
  const { certificateFile, keyFile } = await writeLoopbackCertificate(scratch.dir);
  const config = `disable_clustering = true
    listener "tcp" {
      address = "127.0.0.1:{$PORT_TLS}"
      tls_cert_file = "${certificateFile}"
      tls_key_file = "${keyFile}"
    }`;
  await scratch.write({ 'vault.hcl': await scratch.fill(config) });
  const dev = ['-dev', '-dev-no-store-token', `-dev-root-token-id=${token}`];
  const command = [
    'vault',
    'server',
    ...dev,
    `-dev-listen-address=127.0.0.1:${port}`,
    '-config=vault.hcl',
  ];
  const running = await startTool(stack, command, port, {
    cwd: scratch.dir,
    env: { ...QUIET, HOME: scratch.dir },
  });
  const [, unsealKey] = await vi.waitUntil(
    () => /Unseal Key: (\S+)\n/.exec(running.stdout),
    60_000,
  );
  const url = `http://127.0.0.1:${port}`;
  const call = caller(url, { 'x-vault-token': token });
  await call('POST', 'sys/mounts/kv', { type: 'kv', options: { version: '2' } });
  await vi.waitFor(() => call('POST', 'kv/config', {}), 60_000);
  const secureUrl = `https://127.0.0.1:${scratch.ports.PORT_TLS}`;
  return peer(stack, { port, url, secureUrl, rootFile: certificateFile, token, unsealKey, call });
}

/** Starts Consul with ACLs that deny by default. `restart` loses all data. Needs consul and openssl. */
export async function startConsul() {
  await using stack = new AsyncDisposableStack();
  const scratch = stack.use(await Scratch.create());
  const { dir } = scratch;
  const [port, token] = [await scratch.port('PORT'), crypto.randomUUID()];
  const { certificateFile, keyFile } = await writeLoopbackCertificate(dir);
  const config = `disable_update_check = true
    session_ttl_min = "1s"
    connect { enabled = false }
    cert_file = "${certificateFile}"
    key_file = "${keyFile}"
    addresses { http = "127.0.0.1 unix://${dir}/consul.sock" }
    ports {
      http = ${port}, https = {$PORT_TLS}, server = {$PORT_RPC}, serf_lan = {$PORT_LAN}
      serf_wan = -1, dns = -1, grpc = -1
    }
    acl { enabled = true, default_policy = "deny", tokens { master = "${token}", agent = "${token}" } }`;
  await scratch.write({ 'consul.hcl': await scratch.fill(config) });
  const address = `127.0.0.1:${port}`;
  const call = caller(`http://${address}`, { 'x-consul-token': token });
  const command = [
    'consul',
    'agent',
    '-dev',
    '-bind=127.0.0.1',
    '-log-level=err',
    '-config-file=consul.hcl',
  ];
  const runs = stack.use(new AsyncDisposableStack());
  let running;
  async function restart() {
    running?.child.kill('SIGKILL');
    await running?.exited;
    running = await startTool(runs, command, port, { cwd: dir, env: { ...QUIET, HOME: dir } });
    await vi.waitFor(() => call('PUT', 'session/create', { TTL: '1s', Checks: [] }), 60_000);
  }
  await restart();
  const secureAddress = `127.0.0.1:${scratch.ports.PORT_TLS}`;
  return peer(stack, {
    dir,
    port,
    address,
    secureAddress,
    rootFile: certificateFile,
    token,
    call,
    restart,
  });
}
