// Debian's nginx, php-fpm and dnsmasq as peers of the reverse proxy, each on loopback in a folder of its own.
import { execFileSync } from 'node:child_process';
import { chmod } from 'node:fs/promises';
import path from 'node:path';
import { Scratch } from '../kit/scratch.ts';
import { listening, start } from './program.ts';
import { findTool } from './tools.ts';

/** Writes `files`, in which `{$DIR}` and `{$PORT…}` are filled in, and runs a program until it listens. */
async function daemon(name, args, files) {
  const scratch = await Scratch.create();
  const port = await scratch.port('PORT');
  await chmod(scratch.dir, 0o755);
  for (const [file, text] of Object.entries(files))
    await scratch.write({ [file]: await scratch.fill(text) });
  const filled = await Promise.all(args.map((each) => scratch.fill(each)));
  const running = start([findTool(name), ...filled], { cwd: scratch.dir });
  const peer = {
    running,
    scratch,
    port,
    address: `127.0.0.1:${port}`,
    async [Symbol.asyncDispose]() {
      await running[Symbol.asyncDispose]();
      await scratch[Symbol.asyncDispose]();
    },
  };
  await listening(running, port).catch(async (error) => {
    await peer[Symbol.asyncDispose]();
    throw error;
  });
  return peer;
}

/** `servers` is what stands in the `http` block. */
export function nginx(servers) {
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  );
  const config = `daemon off; master_process off; pid nginx.pid; events {}
    http { access_log off; ${folders.join(' ')} ${servers} }`;
  return daemon('nginx', ['-p', '{$DIR}', '-c', 'nginx.conf', '-e', 'stderr'], {
    'nginx.conf': config,
  });
}

export function phpFpm(files) {
  const config = `[global]\nerror_log = {$DIR}/log\n[www]\nlisten = 127.0.0.1:{$PORT}\npm = static\npm.max_children = 2\n`;
  const args = ['-F', '-R', '-n', '-d', 'log_errors=1', '-y', '{$DIR}/fpm.conf'];
  return daemon('php-fpm', args, { 'fpm.conf': config, ...files });
}

/** Answers from `records` (lines of its config) and `hosts` alone, and asks no other server. */
export async function dnsmasq(records, hosts) {
  const config = `port={$PORT}\nlisten-address=127.0.0.1\nbind-interfaces\nno-resolv\nno-hosts\nlocal=/test/\naddn-hosts={$DIR}/hosts\n${records}`;
  const peer = await daemon('dnsmasq', ['--no-daemon', '--conf-file={$DIR}/dns.conf'], {
    'dns.conf': config,
    hosts,
  });
  async function setHosts(text) {
    await peer.scratch.write({ hosts: text });
    peer.running.child.kill('SIGHUP');
  }
  return Object.assign(peer, { setHosts });
}

/** Makes `<name>.crt` and `<name>.key` in a folder: a certificate for `<name>.test` that is its own root. */
export function selfSigned(dir, name) {
  const [cert, key] = ['crt', 'key'].map((ending) => path.join(dir, `${name}.${ending}`));
  const subject = ['-subj', `/CN=${name}`, '-addext', `subjectAltName=DNS:${name}.test`];
  const keyType = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'];
  execFileSync(
    findTool('openssl'),
    ['req', '-x509', ...keyType, ...subject, '-out', cert, '-keyout', key],
    { stdio: 'ignore' },
  );
  return { cert, key };
}
