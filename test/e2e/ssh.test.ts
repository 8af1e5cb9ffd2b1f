import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs/promises';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import ssh2 from 'ssh2';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { serve } from '../support/backends.ts';
import { pluginWorkspace } from '../support/plugin-binary.ts';
import { start } from '../support/program.ts';
import { lacks } from '../support/tools.ts';

const KEYS = { ada: 'ed25519', rsa: 'rsa', ecdsa: 'ecdsa', held: 'ed25519', other: 'ed25519' };
const PATIENTLY = { timeout: 20_000 };
const stack = new AsyncDisposableStack();
const publicKeys = {};
let space, server, echo, closedOff;

const at = (name) => `${space.dir}/${name}`;
const sum = (bytes) => createHash('sha256').update(bytes).digest('hex');

const caddyfile = ({ leaver = publicKeys.other, ports = echo.port } = {}) => `{
    admin 127.0.0.1:{$PORT_ADMIN}
    workers 2
    ssh 127.0.0.1:{$PORT} {
      user ada file://{$DIR}/keys
      user git "${publicKeys.ada}"
      user leaver "${leaver}"
      user lost "${publicKeys.ada}"
      shell {
        program /bin/sh
        env GREETING hello
      }
      shell git {
        program /bin/sh
        force_command "echo forced $SSH_ORIGINAL_COMMAND"
      }
      shell lost {
        program {$DIR}/none
      }
      pty
      sftp share
      forward 127.0.0.1:${ports}
    }
    ssh 127.0.0.1:{$PORT_BARE} {
      user ada "${publicKeys.ada}"
    }
    ssh 127.0.0.1:{$PORT_READ} {
      user ada "${publicKeys.ada}"
      max_sessions 1
      sftp share {
        read_only
      }
    }
  }`;

const keyFile = (more = '') =>
  `# Keys\n${publicKeys.ada}\n${publicKeys.rsa}\n${publicKeys.ecdsa}\n${more}\n` +
  `restrict,command="echo \\"held\\"" ${publicKeys.held}\n`;

/** Runs one of OpenSSH's programs, with none of the machine's own settings or keys. */
async function openssh(
  program,
  args,
  { key = 'ada', port = space.port, input, reads = true } = {},
) {
  const options = [
    `Port=${port}`,
    `IdentityFile=${at(key)}`,
    `UserKnownHostsFile=${at('known_hosts')}`,
    'IdentitiesOnly=yes',
    'IdentityAgent=none',
    'BatchMode=yes',
    'LogLevel=INFO',
    'HostKeyAlias=tsddy',
    'StrictHostKeyChecking=yes',
    'GlobalKnownHostsFile=/dev/null',
  ].flatMap((option) => ['-o', option]);
  const running = start([program, '-F', '/dev/null', ...options, ...args], {
    cwd: space.dir,
    input,
  });
  if (!reads) running.child.stdout.destroy();
  return { status: await running.exited, stdout: running.stdout, stderr: running.stderr };
}
const ssh = (command, { flags = [], user = 'ada', ...options } = {}) =>
  openssh('ssh', [...flags, `${user}@127.0.0.1`, command], options);
const sftp = (input, { user = 'ada', ...options } = {}) =>
  openssh('sftp', ['-b', '-', `${user}@127.0.0.1`], { input, ...options });

/** ssh2's client, for what OpenSSH's cannot be made to send. `call` is any of its methods. */
async function logIn({ key = 'ada', ...options } = {}) {
  const client = new ssh2.Client().on('error', () => {});
  const closed = new Promise((resolve) => client.once('close', resolve));
  const privateKey = await fs.readFile(at(key));
  client.connect({ host: '127.0.0.1', port: space.port, username: 'ada', privateKey, ...options });
  await once(client.setNoDelay(true), 'ready');
  return Object.assign(client, {
    closed,
    call: (method, ...args) => promisify(client[method]).apply(client, args),
    [Symbol.dispose]: () => client.destroy(),
  });
}

/** Resolves to all that a stream has given, once that matches. */
function watch(stream) {
  let seen = '';
  stream.on('data', (chunk) => (seen += chunk));
  return (pattern) =>
    expect
      .poll(() => seen, PATIENTLY)
      .toMatch(pattern)
      .then(() => seen);
}

const isRunning = (pid) =>
  fs.readFile(`/proc/${pid}/stat`, 'utf8').then(
    (stat) => !stat.includes(') Z '),
    () => false,
  );

describe.skipIf(lacks('ssh', 'sftp', 'scp', 'ssh-keygen'))('ssh', () => {
  beforeAll(async () => {
    const echoing = () =>
      net.createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket));
    [echo, closedOff] = [stack.use(await serve(echoing())), stack.use(await serve(echoing()))];
    const files = { 'share/hello.txt': 'hello', 'outside/secret': 'secret' };
    space = stack.use(await pluginWorkspace(files, { env: { API_TOKEN: 'secret' } }));
    for (const [name, type] of Object.entries(KEYS)) {
      const size = type === 'rsa' ? ['-b', '2048'] : [];
      await start(['ssh-keygen', '-q', '-N', '', '-t', type, ...size, '-f', at(name)]).exited;
      publicKeys[name] = (await fs.readFile(at(`${name}.pub`), 'utf8')).trim();
    }
    await space.write({
      Caddyfile: caddyfile(),
      keys: keyFile(`cert-authority ${publicKeys.other}`),
    });
    await using inherited = await fs.open(at('outside/secret'));
    const stdio = ['pipe', 'pipe', 'pipe', ...Array(200).fill('ignore'), inherited.fd];
    server = await space.serve(['run'], { stdio });
    await vi.waitUntil(() => server.stderr.includes('server running'), PATIENTLY);
    const stored = (type) => fs.readFile(at(`data/tsddy/ssh/signer/ssh_host_${type}_key.pub`));
    await space.write({
      known_hosts: `tsddy ${await stored('ed25519')}tsddy ${await stored('ecdsa')}`,
    });
  });
  afterAll(() => stack.disposeAsync());

  describe('login', () => {
    test.each([
      ['ada', 'chacha20-poly1305@openssh.com', 'ssh-ed25519'],
      ['rsa', 'aes256-gcm@openssh.com', 'ecdsa-sha2-nistp256'],
      ['ecdsa', 'aes128-ctr', 'ssh-ed25519'],
    ])('works with the key %s, %s and the stored host key %s', async (key, cipher, hostKey) => {
      const flags = ['-c', cipher, '-o', `HostKeyAlgorithms=${hostKey}`];
      expect(await ssh('echo in', { key, flags })).toEqual({
        status: 0,
        stdout: 'in\n',
        stderr: '',
      });
    });

    test.each([
      ['a line whose option is not built', { key: 'other' }],
      ["another user's key", { key: 'rsa', user: 'git' }],
      ['an unknown user', { user: '__proto__' }],
    ])('is refused for %s', async (_, options) => {
      expect((await ssh('echo in', options)).stderr).toContain('Permission denied (publickey)');
      expect(server.stderr).toContain('the option cert-authority is not built');
    });

    test.each(['ada', 'rsa', 'ecdsa'])('needs a signature by the key %s itself', async (name) => {
      const key = ssh2.utils.parseKey(await fs.readFile(at(name)));
      const sign = key.sign.bind(key);
      key.sign = (_, hash) => sign(Buffer.from('something else'), hash);
      const authHandler = [{ type: 'publickey', username: 'ada', key }];
      await expect(logIn({ authHandler })).rejects.toThrow('authentication methods failed');
    });

    test.each([
      ['rsa-sha2-512', 0],
      ['rsa-sha2-256', 0],
      ['ssh-rsa', 255],
    ])('with only %s ends with the status %i', async (name, status) => {
      const flags = ['-o', `PubkeyAcceptedAlgorithms=${name}`];
      expect((await ssh('true', { key: 'rsa', flags })).status).toBe(status);
    });

    test('ends after six failures', async () => {
      let tries = 0;
      const authHandler = () => ({ type: 'password', username: 'ada', password: `${++tries}` });
      const client = new ssh2.Client().on('error', () => {});
      client.connect({ host: '127.0.0.1', port: space.port, username: 'ada', authHandler });
      await new Promise((resolve) => client.once('close', resolve));
      expect(tries).toBe(6);
    });

    test('follows the file of keys without a reload', async () => {
      const status = async () => (await ssh('true', { key: 'other' })).status;
      await space.write({ keys: keyFile(`from="127.0.0.0/8" ${publicKeys.other}`) });
      await expect.poll(status, PATIENTLY).toBe(0);
      await space.write({ keys: keyFile(`from="127.0.0.0/8,!127.0.0.1" ${publicKeys.other}`) });
      await expect.poll(status, PATIENTLY).toBe(255);
    });

    test('alone allows nothing', async () => {
      const port = space.ports.PORT_BARE;
      expect((await ssh('echo in', { port })).stderr).toContain('exec request failed');
      expect((await ssh('true', { port, flags: ['-tt'] })).stderr).toContain('PTY allocation');
      expect((await sftp('ls', { port })).stderr).toContain('subsystem request failed');
      const flags = ['-W', `127.0.0.1:${echo.port}`];
      expect((await ssh('', { port, flags })).stderr).toContain('administratively prohibited');
    });
  });

  describe('a command', () => {
    test('has its three streams and its status', async () => {
      const result = await ssh('cat /dev/stdin; echo oops >/dev/stderr; exit 7', { input: 'in' });
      expect(result).toEqual({ status: 7, stdout: 'in', stderr: 'oops\n' });
    });

    test.each(['-T', '-tt'])('with %s, fails if the shell is missing', async (flag) => {
      const { status, stdout, stderr } = await ssh('true', { user: 'lost', flags: [flag] });
      expect(status).toBeGreaterThanOrEqual(126);
      expect(stdout + stderr).toMatch(/did not start|not found/);
    });

    test('moves megabytes on all streams at once, while keys change', async () => {
      const input = randomBytes(3_000_000).toString('hex');
      const flags = ['-o', 'RekeyLimit=1M', '-c', 'aes128-gcm@openssh.com'];
      const { stdout, stderr } = await ssh('tee /dev/stderr', { input, flags });
      expect([sum(stdout), sum(stderr)]).toEqual([sum(input), sum(input)]);
    });

    test("gets only the client's locale, and no secret or descriptor of the server", async () => {
      const flags = ['-o', 'SetEnv=LD_PRELOAD=x ENV=x PATH=x LANG=C.UTF-8 LC_ALL=../x'];
      const { stdout } = await ssh('env | cut -d= -f1 | sort; ls /proc/$$/fd', { flags });
      expect(stdout.replaceAll('\n', ' ')).toBe(
        'GREETING HOME LANG LOGNAME PATH PWD SHELL SSH_CLIENT SSH_CONNECTION USER 0 1 2 ',
      );
    });

    test.each([
      ['the config', { user: 'git' }, 'forced id; id\n'],
      ['the key', { key: 'held' }, 'held\n'],
    ])('that %s forces is all there is', async (_, options, output) => {
      expect((await ssh('id; id', options)).stdout).toBe(output);
      expect((await sftp('ls', options)).stderr).toContain('subsystem request failed');
      const flags = ['-W', `127.0.0.1:${echo.port}`];
      expect((await ssh('', { ...options, flags })).stderr).toContain('prohibited');
    });

    test('takes signals, and is hung up on when its client leaves', async () => {
      using client = await logIn();
      const first = await client.call('exec', 'exec sleep 60');
      first.resume().signal('TERM');
      expect((await once(first, 'exit')).slice(0, 2)).toEqual([null, 'SIGTERM']);
      const second = await client.call('exec', 'sleep 60 & echo $!; wait');
      const pid = Number(await watch(second)(/\n/));
      expect(await isRunning(pid)).toBe(true);
      client.destroy();
      await expect.poll(() => isRunning(pid), PATIENTLY).toBe(false);
    });

    test.each([
      ['-T', 141],
      ['-tt', 255],
    ])('with %s, ends when nobody reads its output', async (flag, status) => {
      expect((await ssh('yes; exit $?', { flags: [flag], reads: false })).status).toBe(status);
    });

    test('in a terminal loses no input or output', async () => {
      const input = 'a line\n'.repeat(3000);
      const command = 'head -n 3000 >typed; seq 30000; exit 3';
      const { status, stdout } = await ssh(command, { flags: ['-tt'], input });
      expect([status, stdout.slice(-14)]).toEqual([3, '29999\r\n30000\r\n']);
      expect(await fs.readFile(at('typed'), 'utf8')).toBe(input);
      const held = await ssh('true', { key: 'held', flags: ['-tt'] });
      expect(held.stderr).toContain('PTY allocation request failed');
    });

    test('a shell has a window size, and Ctrl-C', async () => {
      using client = await logIn();
      const shell = await client.call('shell', { rows: 30, cols: 100, term: 'vt220' });
      const shown = watch(shell);
      shell.write('echo $TERM $(stty size </dev/tty)\n');
      await shown('vt220 30 100');
      shell.setWindow(40, 120, 0, 0);
      shell.write(`sh -c 'echo $(stty size); exec sleep 60'\n`);
      await shown('40 120');
      shell.write('\x03');
      await shown('^C');
      shell.write('exit $?\n');
      expect((await once(shell, 'exit'))[0]).toBe(130);
    });
  });

  describe('SFTP', () => {
    test('serves sftp and scp', async () => {
      const big = randomBytes(3_000_000);
      await fs.writeFile(at('big'), big);
      const script =
        'mkdir a\nput -p big a/b\nrename a/b a/c\nchmod 6750 a/c\nls -l a\nget a/c back';
      expect(await sftp(script)).toMatchObject({
        status: 0,
        stdout: expect.stringMatching(/-rwxr-x--- .* 3000000 .* c\n/),
      });
      expect((await fs.stat(at('share/a/c'))).mode & 0o7777).toBe(0o750);
      expect((await openssh('scp', ['-r', 'ada@127.0.0.1:a', 'copy'])).status).toBe(0);
      expect((await openssh('scp', ['-rp', 'copy', 'ada@127.0.0.1:/'])).status).toBe(0);
      for (const file of ['back', 'share/copy/c'])
        expect(sum(await fs.readFile(at(file)))).toBe(sum(big));
      expect((await sftp('rm a/c\nrmdir a\nls a')).stderr).toContain('not found');
    });

    test('reaches nothing outside its folder', async () => {
      await fs.symlink('../outside', at('share/door'));
      await fs.symlink(at('outside/secret'), at('share/link'));
      await fs.symlink(at('outside/new'), at('share/dangling'));
      await fs.writeFile(at('outside/twin'), 'twin');
      await fs.link(at('outside/twin'), at('share/hard'));
      await start(['mkfifo', at('share/fifo')]).exited;
      await fs.writeFile(at('share/setuid'), '', { mode: 0o4755 });
      const snapshot = async () => {
        const names = ['.', ...(await fs.readdir(at('outside')))];
        return Promise.all(
          names.map(async (name) => (await fs.stat(at(`outside/${name}`))).ctimeMs),
        );
      };
      const before = await snapshot();
      using client = await logIn();
      const files = await client.call('sftp');
      const ways = [
        '../outside/secret',
        at('outside/secret'),
        'door/secret',
        'link',
        'hard',
        'fifo',
      ];
      const requests = [
        ...ways.flatMap((way) => [
          ['open', way, 'r'],
          ['open', way, 'w'],
          ['chmod', way, 0o777],
          ['setstat', way, { size: 0 }],
        ]),
        ['open', 'dangling', 'w'],
        ['open', 'setuid', 'r+'],
        ['open', 'hello.txt\0', 'r'],
        ['opendir', 'door'],
        ['stat', 'link'],
        ['lstat', 'door/secret'],
        ['readlink', 'link'],
        ['symlink', '/', 'root'],
        ['mkdir', 'door/new'],
        ['unlink', 'door/secret'],
        ['rename', 'door/secret', 'mine'],
        ['rename', 'hello.txt', 'door/new'],
        ['rename', 'hello.txt', 'hard'],
        ['rename', '..', 'inside'],
        ['rmdir', '/'],
        ['chmod', '/', 0o777],
        ['chown', 'hello.txt', 12_345, 12_345],
      ];
      for (const [method, ...args] of requests) {
        const error = await new Promise((resolve) => files[method](...args, resolve));
        expect(error?.message, `${method} ${args}`).toMatch(/^[^/]+$/);
      }
      expect(await snapshot()).toEqual(before);
      expect(await promisify(files.realpath).call(files, '../..')).toBe('/');
    });

    test('bounds handles, and may be read-only and have few sessions', async () => {
      using client = await logIn({ port: space.ports.PORT_READ });
      const files = await client.call('sftp');
      const call = (method, ...args) => promisify(files[method]).apply(files, args);
      await expect(client.call('sftp')).rejects.toThrow('no more sessions');
      const handle = await call('open', 'hello.txt', 'r');
      await expect(call('fchmod', handle, 0o777)).rejects.toThrow('read-only');
      await expect(call('open', 'hello.txt', 'a')).rejects.toThrow('read-only');
      await expect(call('unlink', 'hello.txt')).rejects.toThrow('read-only');
      await expect(call('write', handle, Buffer.from('x'), 0, 1, 0)).rejects.toThrow('descriptor');
      await Promise.all(Array.from({ length: 63 }, () => call('open', 'hello.txt', 'r')));
      await expect(call('open', 'hello.txt', 'r')).rejects.toThrow('Too much is open');
    });
  });

  test('forwarding reaches the allowed port, by address or name, and nothing else', async () => {
    const input = randomBytes(1_000_000).toString('hex');
    for (const host of ['127.0.0.1', 'localhost']) {
      expect(sum((await ssh('', { flags: ['-W', `${host}:${echo.port}`], input })).stdout)).toBe(
        sum(input),
      );
      const refused = await ssh('', { flags: ['-W', `${host}:${closedOff.port}`] });
      expect(refused.stderr).toContain('administratively prohibited');
    }
    const flags = ['-o', 'ExitOnForwardFailure=yes', '-R', `0:127.0.0.1:${closedOff.port}`];
    expect((await ssh('sleep 5', { flags })).stderr).toContain('remote port forwarding failed');
    expect(closedOff.connections).toBe(0);
  });

  test('what a client sends just before it closes a channel still arrives', async () => {
    using client = await logIn();
    const accepted = once(echo.server, 'connection');
    const tunnel = await client.call('forwardOut', '127.0.0.1', 1, '127.0.0.1', echo.port);
    const [socket] = await accepted;
    const arrived = text(socket.unpipe());
    client._sock.cork();
    tunnel.write('last words');
    tunnel.close();
    client._sock.uncork();
    expect(await arrived).toBe('last words');
  });

  describe('bounds', () => {
    test('an address has 16 connections that have not logged in, on all threads', async () => {
      using sockets = new DisposableStack();
      const isGreeted = () =>
        new Promise((resolve) => {
          const socket = net.connect(space.ports.PORT_BARE, '127.0.0.1').on('error', () => {});
          sockets.defer(() => socket.destroy());
          socket.once('data', () => resolve(true)).once('close', () => resolve(false));
        });
      const greeted = await Promise.all(Array.from({ length: 24 }, isGreeted));
      expect(greeted.filter(Boolean)).toHaveLength(16);
    });

    test('a connection has 64 channels', async () => {
      using client = await logIn();
      const open = () => client.call('forwardOut', '127.0.0.1', 1, '127.0.0.1', echo.port);
      const [first] = await Promise.all(Array.from({ length: 64 }, open));
      await expect(open()).rejects.toThrow('too many channels');
      await once(first.resume().end(), 'close');
      expect(await text((await open()).end('again'))).toBe('again');
    });

    test('commands whose channels are closed at once start no process', async () => {
      using client = await logIn();
      const { _protocol: protocol, _sock: socket } = client;
      // Even a shell that is hung up on before its first line has been started and waited for.
      const faultsOfChildren = async () =>
        (await fs.readFile(`/proc/${server.child.pid}/stat`, 'utf8')).split(' ')[10];
      const before = await faultsOfChildren();
      socket.cork();
      for (let id = 0; id < 100; id++) {
        protocol.session(1000 + id, 1000, 1000);
        protocol.exec(id, 'true', false);
        protocol.channelClose(id);
      }
      socket.uncork();
      await client.call('sftp');
      expect(await faultsOfChildren()).toBe(before);
    });

    test.each([
      ['a packet size of 0', (protocol) => protocol.session(9, 1000, 0)],
      [
        'data beyond the window',
        (protocol, id) =>
          Array.from({ length: 40 }, () => protocol.channelData(id, Buffer.alloc(32_000))),
      ],
    ])('%s ends the connection', async (_, misbehave) => {
      using client = await logIn();
      const channel = await client.call('exec', 'exec sleep 60');
      misbehave(client._protocol, channel.outgoing.id);
      await expect(client.closed).resolves.toBeUndefined();
    });

    test('a client that stops reading stops its command', async () => {
      using client = await logIn();
      const channel = await client.call('exec', 'echo $$; read go; exec cat /dev/zero');
      const pid = Number((await once(channel, 'data'))[0]);
      client._protocol.channelWindowAdjust(channel.outgoing.id, 2 ** 31);
      channel.write('\n');
      client._sock.pause();
      const io = () => fs.readFile(`/proc/${pid}/io`, 'utf8');
      let [written, last] = [0, 0];
      const hasStopped = async () => {
        [last, written] = [written, Number(/wchar: (\d+)/.exec(await io())[1])];
        return written > 100_000 && written === last;
      };
      await expect.poll(hasStopped, { ...PATIENTLY, interval: 200 }).toBe(true);
      expect(written).toBeLessThan(64 * 2 ** 20);
    });

    test('malformed packets harm no other client', async () => {
      using bystander = await logIn();
      const noise = (seed) => createHash('sha512').update(`${seed}`).digest();
      for (const bytes of ['GET / HTTP/1.1\r\n', `SSH-2.0-x\r\n${noise(0)}`, '\r'.repeat(70_000)]) {
        const socket = net.connect(space.port, '127.0.0.1').on('error', () => {});
        socket.resume().write(bytes);
        await new Promise((resolve) => socket.once('close', resolve));
      }
      async function sendNoise(type) {
        using client = await logIn();
        await client.call('exec', 'cat');
        const payload = Buffer.concat([Buffer.of(type, 0, 0, 0, 0), noise(type)]);
        const { _cipher: cipher } = client._protocol;
        const packet = cipher.allocPacket(payload.length);
        packet.set(payload, 5);
        cipher.encrypt(packet);
        client._sock.end();
        await client.closed;
      }
      await Promise.all([5, 20, 21, 30, 50, 52, 60, 80, 81, 90].map(sendNoise));
      await Promise.all([91, 92, 93, 94, 95, 96, 97, 98, 99].map(sendNoise));
      const files = await bystander.call('sftp');
      for (let type = 0; type < 256; type++) {
        const packet = Buffer.concat([Buffer.of(0, 0, 0, 13, type), noise(type).subarray(0, 12)]);
        if (type !== 1) bystander._protocol.channelData(files.outgoing.id, packet);
      }
      expect(await text(await bystander.call('exec', 'echo alive'))).toBe('alive\n');
      expect(server.logs().filter(({ level }) => level === 'error')).toEqual([]);
    });
  });

  test('a reload keeps sessions, and ends only what it no longer allows', async () => {
    using stayer = await logIn();
    using leaver = await logIn({ username: 'leaver', key: 'other' });
    const cat = await stayer.call('exec', 'cat');
    const tunnel = await stayer.call('forwardOut', '127.0.0.1', 1, '127.0.0.1', echo.port);
    const cut = once(tunnel.resume(), 'close');
    const pid = Number(await watch(await leaver.call('exec', 'echo $$; exec sleep 60'))(/\n/));
    await space.write({ Caddyfile: caddyfile({ leaver: publicKeys.rsa, ports: closedOff.port }) });
    expect((await space.run(['reload'])).status).toBe(0);
    await Promise.all([leaver.closed, cut]);
    await expect.poll(() => isRunning(pid), PATIENTLY).toBe(false);
    expect(await text(cat.end('still here'))).toBe('still here');
    expect((await ssh('echo in')).stdout).toBe('in\n');
  });

  test('a stop ends sessions, and the host keys outlast it', async () => {
    using client = await logIn();
    const pid = Number(await watch(await client.call('exec', 'echo $$; exec sleep 60'))(/\n/));
    server.child.kill('SIGTERM');
    expect(await server.exited).toBe(0);
    expect(server.stderr).not.toMatch(/^[^{\n]/m);
    await expect.poll(() => isRunning(pid), PATIENTLY).toBe(false);
    await space.serve();
    expect((await ssh('echo in')).stdout).toBe('in\n');
  });
});
