// The servers under test. Each serves one workload at a time, from a config that does only that.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { freePort } from '../kit/ports.ts';
import { listening, root, start } from '../support/program.ts';
import { findTool } from '../support/tools.ts';

export const PROGRAMS = {
  tsddy: process.env.TSDDY_BIN ?? path.join(root, 'dist/tsddy'),
  caddy: findTool('caddy'),
  nginx: findTool('nginx'),
};

/** Run in some rows only: bare Node, and the earlier build of tsddy that `--baseline` names. */
export const YARDSTICKS = { node: process.execPath, baseline: undefined };

export function versionOf(name) {
  const { stdout, stderr } = spawnSync(PROGRAMS[name] ?? YARDSTICKS[name], [
    name === 'nginx' ? '-v' : 'version',
  ]);
  return /\d+\.\d+\.\d+/.exec(`${stdout}${stderr}`)?.[0];
}

/** One Caddyfile serves for both Caddy and tsddy. */
function caddyfile(port, { caddyfile: lines, tls, options = '', hosts, admin = 'off' }) {
  const body = `{\n${tls ? 'tls cert.pem key.pem' : ''}\nroot * www\n${lines}\n}\n`;
  const addresses = hosts?.map((host) => `http://${host}:${port}`) ?? [`:${port}`];
  const sites = addresses.map(
    (address, index) => `${address} ${body.replaceAll('SITE', `site${index}`)}`,
  );
  return `{\nadmin ${admin}\nauto_https off\nskip_install_trust\ndefault_bind 127.0.0.1\n${options}\n}\n${sites.join('')}`;
}

const nginxConf = (port, { nginx: lines, tls }, backend) => `
daemon off; worker_processes 1; pid nginx-${port}.pid; error_log stderr; worker_rlimit_nofile 20000;
events { worker_connections 16384; }
http {
  access_log off; sendfile on; tcp_nopush on; keepalive_requests 100000000; keepalive_timeout 300s;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  types { text/html html; text/plain txt; text/css css; }
  upstream backend { server 127.0.0.1:${backend ?? port}; keepalive 128; keepalive_requests 100000000; }
  server {
    listen 127.0.0.1:${port} backlog=4096 ${tls ? 'ssl http2' : ''};
    ${tls ? 'ssl_certificate cert.pem; ssl_certificate_key key.pem; ssl_protocols TLSv1.2 TLSv1.3;' : ''}
    root www;
    location / { ${lines} }
  }
}`;

/** Starts a server on the given cores. Disposing of the result ends it. */
export async function launch(name, site, workload, { cores = '0', backend, program } = {}) {
  const port = await freePort();
  const file = path.join(site.dir, `${name}-${port}.conf`);
  const isNginx = name === 'nginx';
  const text = isNginx ? nginxConf(port, workload, backend) : caddyfile(port, workload);
  await site.write({ [path.basename(file)]: text.replaceAll('BACKEND', `127.0.0.1:${backend}`) });
  const args = {
    nginx: ['-p', site.dir, '-e', 'stderr', '-c', file],
    node: [path.join(import.meta.dirname, 'bare-node.ts'), port, ...(workload.tls ? ['tls'] : [])],
  }[name] ?? ['run', '--adapter', 'caddyfile', '--config', file];
  program ??= PROGRAMS[name] ?? YARDSTICKS[name];
  const env = { HOME: site.dir, XDG_DATA_HOME: site.dir, XDG_CONFIG_HOME: site.dir };
  const startedAt = performance.now();
  const running = start([findTool('taskset'), '-c', cores, program, ...args], {
    cwd: site.dir,
    env,
  });
  await listening(running, port, 3);
  return Object.assign(running, { port, startedAt });
}

/** Sums a figure over a process and its children. `read` gets a way to read its files in /proc. */
function overFamily(pid, read) {
  const file = (name) => readFileSync(`/proc/${pid}/${name}`, 'utf8');
  const children = file(`task/${pid}/children`).match(/\d+/g) ?? [];
  return children.reduce((total, child) => total + overFamily(child, read), read(file));
}

export const residentMegabytes = (pid) =>
  overFamily(pid, (file) => /^VmRSS:\s+(\d+)/m.exec(file('status'))[1] * 1.024e-3);

export const cpuSeconds = (pid) =>
  overFamily(pid, (file) => {
    const [user, system] = file('stat').split(') ')[1].split(' ').slice(11, 13);
    return (Number(user) + Number(system)) / 100;
  });
