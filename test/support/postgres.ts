import { chown } from 'node:fs/promises';
import { vi } from 'vitest';
import { Scratch } from '../kit/scratch.ts';
import { peer, runTool, startTool, writeLoopbackCertificate } from './peer.ts';

const NOBODY = 65_534;

/**
 * Starts PostgreSQL, with and without TLS and on a socket in `dir`; with `primary`, as a standby of
 * that one. Needs postgres and openssl.
 */
export async function startPostgres({ primary } = {}) {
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
  if (primary) {
    const from = ['-h', primary.dir, '-p', primary.port, '-U', 'tsddy', '-c', 'fast', '-R'];
    const env = { PGPASSWORD: password };
    await runTool('pg_basebackup', ['-D', 'data', '--no-sync', ...from], { ...options, env });
  } else {
    const cluster = ['-D', 'data', '--no-sync', '--no-locale', '-E', 'UTF8'];
    await runTool('initdb', [...cluster, ...login], options);
  }
  const { certificateFile, keyFile } = await writeLoopbackCertificate(dir, user);
  const tls = ['ssl=on', `ssl_cert_file=${certificateFile}`, `ssl_key_file=${keyFile}`];
  const settings = [
    'listen_addresses=127.0.0.1',
    `port=${port}`,
    `unix_socket_directories=${dir}`,
    'fsync=off',
    ...tls,
  ];
  const command = ['postgres', '-D', 'data', ...settings.flatMap((each) => ['-c', each])];
  const runs = stack.use(new AsyncDisposableStack());
  let running;
  async function start() {
    running = await startTool(runs, command, port, options);
    await vi.waitUntil(
      () => /ready to accept (read-only )?connections/.test(running.stderr),
      60_000,
    );
  }
  async function shutDown() {
    // Unlike the default signal, this one does not wait for clients to leave.
    running.child.kill('SIGINT');
    await running.exited;
  }
  await start();
  stack.defer(shutDown);
  /** The config of `storage.postgres` for it. */
  const access = {
    host: '127.0.0.1',
    port: String(port),
    user: 'tsddy',
    password,
    dbname: 'postgres',
  };
  return peer(stack, { port, dir, access, rootFile: certificateFile, start, shutDown });
}
