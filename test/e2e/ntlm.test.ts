import { createHmac, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { md4 } from 'hash-wasm';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { serve } from '../support/backends.ts';
import { makeAuthority } from '../support/certificates.ts';
import { connect as connectWith, H3 } from '../support/engines.ts';
import { pluginWorkspace } from '../support/plugin-binary.ts';
import { CONFINED, start } from '../support/program.ts';
import { lacks } from '../support/tools.ts';

const wide = (value) => Buffer.from(value, 'utf16le');
const hmac = (key, ...parts) => createHmac('md5', key).update(Buffer.concat(parts)).digest();
const fieldOf = (message, at) =>
  message.subarray(message.readUInt32LE(at + 4)).subarray(0, message.readUInt16LE(at));

/** NTLMv2 as MS-NLMP has it, with the challenge and the user bound to the connection. */
async function windows(server = http.createServer()) {
  const secret = Buffer.from(await md4(wide('secret')), 'hex');
  server.on('request', (request, response) => {
    const { socket, headers } = request.resume();
    const [scheme, token = ''] = headers.authorization?.split(' ') ?? [];
    const message = Buffer.from(token, 'base64');
    const refuse = (offer) => response.writeHead(401, { 'WWW-Authenticate': offer }).end('nobody');
    response.setHeader('Connection-Id', (socket.id ??= randomBytes(8).toString('hex')));
    if (scheme?.toLowerCase() === 'negotiate') socket.user = token;
    else if (message[8] === 1) {
      const challenge = Buffer.alloc(52);
      challenge.write('NTLMSSP\0\x02');
      challenge.writeUInt32LE(0x00_88_02_01, 20);
      (socket.challenge = randomBytes(8)).copy(challenge, 24);
      challenge.set([4, 0, 4, 0, 48], 40);
      return refuse(`NTLM ${challenge.toString('base64')}`);
    } else if (message[8] === 3 && socket.challenge) {
      const [answer, domain, name] = [20, 28, 36].map((at) => fieldOf(message, at));
      const user = name.toString('utf16le');
      const key = hmac(secret, wide(user.toUpperCase()), domain);
      const proof = hmac(key, socket.challenge, answer.subarray(16));
      socket.user = proof.equals(answer.subarray(0, 16)) ? user : undefined;
    }
    if (socket.user) response.end(socket.user);
    else refuse('NTLM');
  });
  return serve(server);
}

const stack = new AsyncDisposableStack();
let space, peers;

const caddyfile = (mark) => `{\n${CONFINED}
    admin 127.0.0.1:{$PORT_ADMIN}
    workers 2
    servers {
      protocols h1 h2c
      trusted_proxies static 127.0.0.1/32
      listener_wrappers {
        proxy_protocol {
          allow 127.0.0.1/32
        }
      }
    }
  }
  (site) {
    header Mark ${mark}
    reverse_proxy ${peers.map((peer) => peer.address).join(' ')} {
      lb_policy round_robin
      transport http_ntlm {
        dial_timeout 20s
      }
    }
  }
  :{$PORT} {
    import site
  }
  http://unix {
    bind unix/{$DIR}/front.sock
    import site
  }`;

beforeAll(async () => {
  peers = [stack.use(await windows()), stack.use(await windows())];
  for (const { server } of peers) server.keepAliveTimeout = 0;
  space = stack.use(await pluginWorkspace({ Caddyfile: caddyfile('first') }));
  await space.serve();
});
afterAll(() => stack.disposeAsync());

const signedIn = () => peers.flatMap(({ sockets }) => [...sockets]).filter(({ user }) => user);
const as = (user) => ({ authorization: `negotiate ${user}` });

/** One connection to the server, for requests one after the other. */
function connect(to = { port: space.port, host: '127.0.0.1' }, preamble = '') {
  const socket = net.connect(to);
  socket.write(preamble);
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  agent.createConnection = () => socket;
  return {
    async get(headers) {
      const [response] = await once(http.get({ host: 'unix', agent, headers }), 'response');
      return { user: await text(response), ...response.headers };
    },
    [Symbol.dispose]: () => socket.destroy(),
  };
}

describe.skipIf(lacks('curl'))('curl --ntlm', () => {
  async function curl(login, ...more) {
    const url = `http://127.0.0.1:${space.port}/[1-3]`;
    const running = start(['curl', '-s', '--noproxy', '*', '--ntlm', '-u', login, ...more, url]);
    await running.exited;
    return running.stdout;
  }

  test('signs in through two upstreams, and each client stays who it is', async () => {
    const users = ['ada', 'bob', 'cy', 'di', 'ed', 'flo'];
    const answers = await Promise.all(users.map((user) => curl(`${user}:secret`, '-d', 'body')));
    expect(answers).toEqual(users.map((user) => user.repeat(3)));
    await expect.poll(signedIn).toEqual([]);
  });

  test('is refused with a wrong password', async () => {
    expect(await curl('ada:wrong')).toBe('nobody'.repeat(3));
  });
});

test.each([
  ['a Unix socket', () => [{ path: `${space.dir}/front.sock` }]],
  ['the PROXY protocol', () => [undefined, 'PROXY TCP4 192.0.2.1 192.0.2.2 4000 80\r\n']],
])('clients that have one address and port behind %s stay apart', async (_, way) => {
  using ada = connect(...way());
  await ada.get(as('ada'));
  for (let count = 0; count < 8; count++) {
    using other = connect(...way());
    expect((await other.get()).user).toBe('nobody');
    expect((await other.get(as('bob'))).user).toBe('bob');
    expect((await ada.get()).user).toBe('ada');
  }
});

test('another client on the connection of a trusted proxy is not signed in', async () => {
  using proxy = connect();
  await proxy.get({ ...as('ada'), 'x-forwarded-for': '192.0.2.1' });
  expect((await proxy.get({ 'x-forwarded-for': '192.0.2.1' })).user).toBe('ada');
  expect((await proxy.get({ 'x-forwarded-for': '192.0.2.2' })).user).toBe('nobody');
  expect((await proxy.get({ 'x-forwarded-for': '192.0.2.2' })).user).toBe('nobody');
});

test('the streams of HTTP/2 take turns on one connection, which ends with theirs', async () => {
  const session = http2.connect(`http://127.0.0.1:${space.port}`);
  const get = (headers) => text(session.request(headers).end());
  await get(as('ada'));
  const users = await Promise.all(Array.from({ length: 20 }, () => get({})));
  expect(users).toEqual(Array(20).fill('ada'));
  session.destroy();
  await expect.poll(signedIn).toEqual([]);
});

test('clients of HTTP/3 stay apart, with TLS to the back end', async () => {
  const authority = await makeAuthority();
  const { cert, key } = await authority.issue(['localhost']);
  await using peer = await windows(https.createServer({ cert, key, keepAliveTimeout: 0 }));
  const Caddyfile = `{\n${CONFINED}
      admin off
      workers 1
      servers {
        protocols h1 h3
      }
    }
    https://localhost:{$PORT} {
      tls cert.pem key.pem
      reverse_proxy https://localhost:${peer.port} {
        transport http_ntlm {
          tls_trust_pool file root.pem
        }
      }
    }`;
  const files = { Caddyfile, 'cert.pem': cert, 'key.pem': key, 'root.pem': authority.cert };
  await using own = await pluginWorkspace(files);
  await own.serve();
  const get = async (client, headers) => (await client.send('/', { headers })).text;
  {
    using ada = await connectWith(H3, own.port);
    using other = await connectWith(H3, own.port);
    expect(await get(ada, as('ada'))).toBe('ada');
    expect(await get(other)).toBe('nobody');
    expect(await get(other, as('bob'))).toBe('bob');
    const users = await Promise.all([ada, other, ada, other].map((each) => get(each)));
    expect(users).toEqual(['ada', 'bob', 'ada', 'bob']);
    expect(peer.sockets.size).toBe(3);
  }
  await expect.poll(() => peer.sockets.size).toBe(1);
  using next = await connectWith(H3, own.port);
  expect(await get(next)).toBe('nobody');
});

test('a client stays signed in over a reload, and signs in anew if the back end hangs up', async () => {
  using ada = connect();
  const id = (await ada.get(as('ada')))['connection-id'];
  await space.write({ Caddyfile: caddyfile('second') });
  expect((await space.run(['reload'])).status).toBe(0);
  expect(await ada.get()).toMatchObject({ user: 'ada', mark: 'second', 'connection-id': id });
  for (const socket of signedIn()) socket.destroy();
  expect((await ada.get()).user).toBe('nobody');
  await ada.get(as('ada'));
  expect((await ada.get()).user).toBe('ada');
});

test('it has the options of the http transport, and https:// turns TLS on', async () => {
  const site = (option) =>
    `:80 {\nreverse_proxy https://iis {\ntransport http_ntlm {\n${option}\n}\n}\n}`;
  const run = async (command, option) => {
    await space.write({ 'other.caddyfile': site(option) });
    return space.run([command, '--config', 'other.caddyfile', '--adapter', 'caddyfile']);
  };
  const { apps } = JSON.parse((await run('adapt', 'compression off')).stdout);
  expect(apps.http.servers.srv0.routes[0].handle[0].transport).toEqual({
    protocol: 'http_ntlm',
    compression: false,
    tls: {},
  });
  expect((await run('validate', 'keepalive off')).stderr).toContain('keep-alive stays on');
  expect((await run('validate', 'nonsense')).stderr).toMatch(/other.caddyfile:4.*nonsense/);
});
