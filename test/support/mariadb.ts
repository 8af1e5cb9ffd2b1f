import { mkdir } from 'node:fs/promises';
import { vi } from 'vitest';
import { Scratch } from '../kit/scratch.ts';
import { peer, runTool, startTool, writeLoopbackCertificate } from './peer.ts';

/** Starts MariaDB with TLS, the database `site` and its user `tsddy`. Needs mariadbd, mariadb and openssl. */
export async function startMariadb() {
  await using stack = new AsyncDisposableStack();
  const scratch = stack.use(await Scratch.create());
  const { dir } = scratch;
  const [port, socket, password] = [await scratch.port('PORT'), `${dir}/socket`, 'p@ss:w/rd?'];
  const { certificateFile, keyFile } = await writeLoopbackCertificate(dir);
  const common = [
    '--no-defaults',
    `--datadir=${dir}/data`,
    '--innodb-log-file-size=4M',
    '--innodb-flush-method=nosync',
  ];
  await mkdir(`${dir}/data`);
  await runTool('mariadb-install-db', [
    ...common,
    '--auth-root-authentication-method=normal',
    '--skip-test-db',
    '--force',
  ]);
  const where = [
    '--bind-address=127.0.0.1',
    `--port=${port}`,
    `--socket=${socket}`,
    '--skip-name-resolve',
  ];
  const tls = [`--ssl-cert=${certificateFile}`, `--ssl-key=${keyFile}`];
  const user = process.getuid() === 0 ? ['--user=root'] : [];
  const client = [
    '--no-defaults',
    '--user=root',
    `--socket=${socket}`,
    '--default-character-set=utf8mb4',
  ];
  const sql = async (text) =>
    (await runTool('mariadb', [...client, '--skip-column-names', '--execute', text])).stdout;
  const runs = stack.use(new AsyncDisposableStack());
  let running;
  async function start() {
    running = await startTool(runs, ['mariadbd', ...common, ...where, ...tls, ...user], port);
    await vi.waitFor(() => sql('SELECT 1'), 60_000);
  }
  await start();
  await sql(`CREATE DATABASE site; GRANT ALL ON site.* TO tsddy IDENTIFIED BY '${password}'`);
  const shutDown = () => running[Symbol.asyncDispose]();
  return peer(stack, { port, socket, password, rootFile: certificateFile, sql, start, shutDown });
}
