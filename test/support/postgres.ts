import { chown } from 'node:fs/promises';
import { vi } from 'vitest';
import { Scratch } from '../kit/scratch.ts';
import { peer, runTool, startTool, writeLoopbackCertificate } from './peer.ts';

const NOBODY = 65_534;

/** Starts PostgreSQL, with and without TLS. Needs postgres and openssl. */
export async function startPostgres() {
  await using stack = new AsyncDisposableStack();
  const password = "it's a secret";
  const scratch = stack.use(await Scratch.create({ password }));
  const { dir } = scratch;
  const port = await scratch.port('PORT');
  // PostgreSQL refuses to run as root.
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (user.uid) await chown(dir, NOBODY, NOBODY);
  const options = { cwd: dir, ...user };
  const login = ['-U', 'tsddy', '-A', 'scram-sha-256', '--pwfile', 'password'];
  await runTool(
    'initdb',
    ['-D', 'data', '--no-sync', '--no-locale', '-E', 'UTF8', ...login],
    options,
  );
  const { certificateFile, keyFile } = await writeLoopbackCertificate(dir, user);
  const tls = ['ssl=on', `ssl_cert_file=${certificateFile}`, `ssl_key_file=${keyFile}`];
  const settings = [
    'listen_addresses=127.0.0.1',
    `port=${port}`,
    'unix_socket_directories=',
    'fsync=off',
    ...tls,
  ];
  const command = ['postgres', '-D', 'data', ...settings.flatMap((each) => ['-c', each])];
  const running = await startTool(stack, command, port, options);
  // Unlike the default signal, this one does not wait for clients to leave.
  stack.defer(() => void running.child.kill('SIGINT'));
  await vi.waitUntil(() => running.stderr.includes('ready to accept connections'), 60_000);
  /** The config of `storage.postgres` for it. */
  const access = {
    host: '127.0.0.1',
    port: String(port),
    user: 'tsddy',
    password,
    dbname: 'postgres',
  };
  return peer(stack, { port, access, rootFile: certificateFile });
}
