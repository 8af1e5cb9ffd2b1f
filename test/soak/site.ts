// The server of the soak test, with its files and its back end.
import { execFileSync } from 'node:child_process';
import { createHash, hash } from 'node:crypto';
import { closeSync, constants, openSync } from 'node:fs';
import http from 'node:http';
import { WebSocketServer } from 'ws';
import { serve } from '../support/backends.ts';
import { peer, writeLoopbackCertificate } from '../support/peer.ts';
import { CONFINED, root, workspace } from '../support/program.ts';

/** Text that is the same on every thread and run, and compresses to about half. */
export const content = (size, seed) =>
  Buffer.from(hash('shake256', String(seed), { outputLength: size }).slice(0, size));

export const FILES = { '/small.txt': 1000, '/page.txt': 60_000, '/large.txt': 3_000_000 };

const HUGE = Buffer.alloc(9_000_000);

function answer(request, response) {
  const { pathname, searchParams } = new URL(request.url, 'http://a');
  const [size, seed] = [Number(searchParams.get('size')), searchParams.get('seed')];
  request.on('error', () => {});
  if (pathname === '/app/huge') return response.end(HUGE);
  if (pathname === '/app/digest') {
    const digest = createHash('sha1');
    request.on('data', (chunk) => digest.update(chunk));
    return request.on('end', () => response.end(digest.digest('hex')));
  }
  if (pathname !== '/app/events') {
    return response.writeHead(200, { 'Content-Type': 'text/plain' }).end(content(size, seed));
  }
  let sent = 0;
  const tick = () => (++sent > size ? response.end() : response.write(`data: ${sent}\n\n`));
  const timer = setInterval(tick, 20);
  response.on('close', () => clearInterval(timer));
  response.writeHead(200, { 'Content-Type': 'text/event-stream' });
}

const blocklist = (length) =>
  Array.from({ length }, (_, i) => `remote_ip 10.${i >> 16}.${(i >> 8) & 255}.${i & 255}`).join(
    '\n',
  );

const caddyfile = ({ backend, password }, generation, blocked) => `{
${CONFINED}
admin 127.0.0.1:{$PORT_ADMIN}
workers 2
auto_https off
servers {\nprotocols h1 h2 h3\n}
metrics {\nper_host\n}
}
:{$PORT} {
  tls {$DIR}/localhost.crt {$DIR}/localhost.key
  root {$DIR}/www
  log {\noutput file {$DIR}/access.log {\nroll_size 5MiB\nroll_keep 1\n}\n}
  header X-Generation ${generation}
  @blocked {\n${blocklist(blocked)}\n}
  abort @blocked
  encode
  basic_auth /private/* {\nann ${password}\n}
  request_body /app/digest {\nmax_size 2MB\n}
  respond /echo {http.request.body}
  reverse_proxy /app/* ${backend}
  file_server browse
}
:{$PORT_STALLED} {
  log {\noutput file {$DIR}/stalled.log\n}
  respond ok
}`;

export async function startSite() {
  await using stack = new AsyncDisposableStack();
  const backend = stack.use(await serve(http.createServer({ keepAliveTimeout: 0 }, answer)));
  new WebSocketServer({ server: backend.server }).on('connection', (socket) =>
    socket.on('message', (message) => socket.send(message)).on('error', () => {}),
  );
  const files = Object.fromEntries([
    ...Object.entries(FILES).map(([name, size]) => [`www${name}`, content(size, name)]),
    ...Array.from({ length: 5000 }, (_, i) => [`www/many/file-${i}`, '']),
  ]);
  const program = [process.env.TSDDY_BIN ?? `${root}/dist/tsddy`];
  const space = stack.use(await workspace(files, { program }));
  await writeLoopbackCertificate(space.dir);
  // A pipe whose reader never reads.
  execFileSync('mkfifo', [`${space.dir}/stalled.log`]);
  stack.adopt(openSync(`${space.dir}/stalled.log`, constants.O_NONBLOCK), closeSync);
  const hashed = await space.run(['hash-password', '--bcrypt-cost', '10', '-p', 'secret']);
  const settings = { backend: backend.address, password: hashed.stdout.trim() };
  await space.write({ Caddyfile: caddyfile(settings, 0, 1) });
  const running = await space.serve();

  /** Loads the config anew, with a blocklist of so many lines. */
  async function reload(generation, blocked) {
    const reply = await fetch(`http://127.0.0.1:${space.ports.PORT_ADMIN}/load`, {
      method: 'POST',
      headers: {
        'Content-Type': 'text/caddyfile',
        Origin: `http://127.0.0.1:${space.ports.PORT_ADMIN}`,
      },
      body: await space.fill(caddyfile(settings, generation, blocked)),
    });
    const text = await reply.text();
    if (!reply.ok) throw new Error(`the reload was refused: ${text}`);
  }
  return peer(stack, { ports: space.ports, running, reload });
}
