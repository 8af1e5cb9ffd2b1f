// Back ends that bend the rules or are set up wrongly, and what the log says of those that fail.
import { execFileSync } from 'node:child_process';
import { getDiffieHellman } from 'node:crypto';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import tls from 'node:tls';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startServer } from '../../../../../../test/kit/index.ts';
import { Scratch } from '../../../../../../test/kit/scratch.ts';
import {
  backend,
  echoed,
  echoing,
  logged,
  proxySite,
  rawBackend,
  serve,
} from '../../../../../../test/support/backends.ts';
import { findTool, lacks } from '../../../../../../test/support/tools.ts';

/** The answer through a proxy, or else its line in the log. */
async function outcome(to, options = '') {
  await using server = await startServer(
    proxySite(to, options && `transport http {\n${options}\n}`),
  );
  const { status, text } = await server.send('/');
  return status === 200 ? text : logged(server, 'error').join();
}

/** An HTTP/2 frame, and header fields without any compression. */
function frame(type, flags, stream, payload = []) {
  return Buffer.from([
    0,
    payload.length >> 8,
    payload.length,
    type,
    flags,
    0,
    0,
    0,
    stream,
    ...payload,
  ]);
}
const literals = (fields) =>
  fields.flatMap((text, at) => [
    ...(at % 2 ? [] : [0]),
    text.length,
    ...Buffer.from(text, 'latin1'),
  ]);

/** Answers each request on a connection with these fields, which node:http2 might refuse to send. */
const speakHttp2 = (fields) => (socket) => {
  let bytes = Buffer.alloc(0);
  let at = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'.length;
  socket.on('error', () => {}).write(frame(4, 0, 0));
  socket.on('data', (chunk) => {
    bytes = Buffer.concat([bytes, chunk]);
    for (; at + 9 <= bytes.length; at += 9 + bytes.readUIntBE(at, 3)) {
      if (bytes[at + 3] === 1) socket.write(frame(1, 5, bytes[at + 8], literals(fields)));
    }
  });
};

describe.skipIf(lacks('openssl'))('TLS', () => {
  const EC = ['ec', '-pkeyopt', 'ec_paramgen_curve:P-256'];
  const NAME = 'subjectAltName=DNS:app.internal';
  const LEAF = [NAME, 'basicConstraints=CA:FALSE'];
  const ODD = [...LEAF, 'keyUsage=nonRepudiation'];
  /** For each certificate: its issuer, its extensions, its key and more arguments. */
  const CERTIFICATES = {
    root: ['', []],
    middle: ['root', []],
    leaf: ['middle', LEAF],
    rsa1024: ['root', LEAF, ['rsa:1024']],
    sha1: ['root', LEAF, EC, '-sha1'],
    wildcard: ['root', ['subjectAltName=DNS:*.internal']],
    appliance: ['', [NAME, 'keyUsage=keyCertSign']],
    odd: ['root', ODD],
    oddByLeaf: ['leaf', ODD],
    oddSha1: ['root', ODD, EC, '-sha1'],
    client: ['root', [...LEAF, 'extendedKeyUsage=clientAuth']],
  };
  let scratch;
  const openssl = (...args) =>
    execFileSync(findTool('openssl'), args, { cwd: scratch.dir, stdio: 'pipe' });
  beforeAll(async () => {
    scratch = await Scratch.create();
    for (const [name, [ca, extensions, key = EC, ...more]] of Object.entries(CERTIFICATES)) {
      const issuer = ca ? ['-CA', `${ca}.crt`, '-CAkey', `${ca}.key`] : [];
      const files = ['-subj', `/CN=${name}`, '-keyout', `${name}.key`, '-out', `${name}.crt`];
      const added = extensions.flatMap((each) => ['-addext', each]);
      openssl('req', '-x509', '-nodes', '-newkey', ...key, ...files, ...issuer, ...added, ...more);
    }
    for (const name of ['leaf', 'odd']) {
      const signing = ['-CA', 'root.crt', '-CAkey', 'root.key', '-days', '-1'];
      const usage = name === 'odd' ? ODD : LEAF;
      const added = usage.flatMap((each) => ['-addext', each]);
      openssl(
        'req',
        '-new',
        '-key',
        `${name}.key`,
        '-subj',
        '/CN=old',
        ...added,
        '-out',
        'old.csr',
      );
      const cert = openssl(
        'x509',
        '-req',
        '-in',
        'old.csr',
        '-copy_extensions',
        'copy',
        ...signing,
      );
      await scratch.write({ [`${name}Expired.crt`]: cert, [`${name}Expired.key`]: pair(name).key });
    }
  });
  afterAll(() => scratch?.[Symbol.asyncDispose]());

  /** The second group of Oakley, of 1024 bits, as DER and then as PEM. */
  function dhParameters() {
    const prime = getDiffieHellman('modp2').getPrime();
    const der = Buffer.from([0x30, 0x81, 135, 2, 0x81, 129, 0, ...prime, 2, 1, 2]);
    return `-----BEGIN DH PARAMETERS-----\n${der.toString('base64')}\n-----END DH PARAMETERS-----\n`;
  }
  const read = (file) => readFileSync(`${scratch.dir}/${file}`);
  const pair = (name) => ({
    cert: read(`${name}.crt`),
    key: read(`${name}.key`),
    ciphers: 'ALL:@SECLEVEL=0',
  });
  const trusting = (ca, name = 'app.internal') =>
    `tls_server_name ${name}\n${ca && `tls_trust_pool file ${scratch.dir}/${ca}.crt`}`;
  async function through(options, transport) {
    await using peer = await serve(https.createServer(options, echoing('reached')));
    return await outcome(`https://${peer.address}`, transport);
  }

  test.for([
    ['leaf', 'middle'],
    ['leaf', 'leaf'],
    ['leaf', 'middle', 'app.internal.'],
    ['rsa1024', 'root'],
    ['wildcard', 'root'],
    ['appliance', 'appliance'],
    ['odd', 'root'],
  ])('the certificate %s is accepted where %s is trusted', async ([name, ca, host]) => {
    expect(await through(pair(name), trusting(ca, host))).toBe('reached');
  });

  test.for([
    ['appliance', '', /tls_insecure_skip_verify/],
    ['leaf', 'root', /not signed by a trusted authority.*intermediate.*tls_trust_pool/],
    ['leaf', 'middle', /is for app.internal, not for b.internal.*tls_server_name/, 'b.internal'],
    ['wildcard', 'root', /is for \*.internal, not for a.b.internal/, 'a.b.internal'],
    ['leafExpired', 'root', /has expired.*renew/],
    ['sha1', 'root', /too weak a signature/],
    ['client', 'root', /not meant for a server/],
    ['appliance', 'root', /tls_insecure_skip_verify/],
    ['odd', 'middle', /tls_insecure_skip_verify/],
    ['odd', 'root', /not meant for a server/, 'b.internal'],
    ['oddByLeaf', 'leaf', /tls_insecure_skip_verify/],
    ['oddExpired', 'root', /has expired/],
    ['oddSha1', 'root', /too weak a signature/],
  ])('the certificate %s is refused where %j is trusted: %s', async ([name, ca, line, host]) => {
    expect(await through(pair(name), trusting(ca, host))).toMatch(line);
  });

  test('a short Diffie-Hellman key is never used, and another key exchange is if there is one', async () => {
    const old = { ...pair('rsa1024'), maxVersion: 'TLSv1.2', honorCipherOrder: true };
    const parameters = dhParameters();
    const offering = (ciphers) => ({
      ...old,
      dhparam: parameters,
      ciphers: `${ciphers}:@SECLEVEL=0`,
    });
    const both = offering('DHE-RSA-AES128-GCM-SHA256:ECDHE-RSA-AES128-SHA');
    const cipherOf = ({ socket }, response) => response.end(socket.getCipher().name);
    await using peer = await serve(https.createServer(both, cipherOf));
    expect(await outcome(`https://${peer.address}`, trusting('root'))).toBe('ECDHE-RSA-AES128-SHA');
    expect(peer.connections).toBe(2);
    expect(await through(offering('DHE-RSA-AES128-GCM-SHA256'), trusting('root'))).toMatch(
      /refused the TLS handshake/,
    );
  });

  test('a back end that leaves out the extension for safe renegotiation is not refused for it', async () => {
    // No TLS library here can be such a server. After this hello, a client that insists says so.
    const hello = [2, 0, 0, 38, 3, 3, ...Buffer.alloc(32, 1), 0, 0xc0, 0x2f, 0];
    await using peer = await rawBackend((socket) =>
      socket.end(Buffer.from([22, 3, 3, 0, hello.length, ...hello])),
    );
    const strict = tls.connect({ port: peer.port, host: '127.0.0.1' });
    const refusal = await new Promise((resolve) => strict.on('error', resolve));
    expect(refusal.code).toBe('ERR_SSL_UNSAFE_LEGACY_RENEGOTIATION_DISABLED');
    expect(await outcome(`https://${peer.address}`)).toMatch(/hung up during the TLS handshake/);
  });

  test.for([
    [{ requestCert: true }, /requires a client certificate; show one with tls_client_auth$/],
    [{ requestCert: true, maxVersion: 'TLSv1.2' }, /tls_client_auth/],
    [{ minVersion: 'TLSv1', maxVersion: 'TLSv1.1' }, /neither TLS 1.2 nor TLS 1.3/],
  ])('a back end with %j is logged as %s', async ([options, line]) => {
    expect(await through({ ...pair('leaf'), ...options }, trusting('middle'))).toMatch(line);
  });

  test.for([
    ['never', 1, /allow that with tls_renegotiation$/],
    ['once', 1, /^reached$/],
    ['once', 2, /renegotiated twice/],
    ['freely', 2, /^reached$/],
  ])(
    'with tls_renegotiation %s, renegotiating %i times gives %s',
    async ([policy, times, line]) => {
      const options = { ...pair('leaf'), maxVersion: 'TLSv1.2' };
      function hangUpUnlessCounting({ code }) {
        // Node takes the second renegotiation for an attack, although it asked for it.
        if (code !== 'ERR_TLS_SESSION_ATTACK') this.end();
      }
      const answer = (socket, left) =>
        left === 0
          ? socket.end('HTTP/1.0 200 OK\r\n\r\nreached')
          : socket.renegotiate({}, () => setImmediate(answer, socket, left - 1));
      await using peer = await serve(
        tls.createServer(options, (socket) =>
          socket.on('error', hangUpUnlessCounting).once('data', () => answer(socket, times)),
        ),
      );
      const transport = `${trusting('middle')}\ntls_renegotiation ${policy}`;
      expect(await outcome(`https://${peer.address}`, transport)).toMatch(line);
    },
  );

  test('a port that is spoken to in the wrong way is logged with the right way', async () => {
    await using plain = await backend(echoing('plain'));
    await using secure = await serve(https.createServer(pair('leaf')));
    await using alerting = await rawBackend((socket) =>
      socket.end(Buffer.of(21, 3, 3, 0, 2, 2, 80)),
    );
    await using h2c = await serve(http2.createServer());
    expect(await outcome(`https://${plain.address}`)).toMatch('does not speak TLS; write http://');
    expect(await outcome(`h2c://${plain.address}`)).toMatch('did not answer in plain HTTP/2');
    expect(await outcome(secure.address)).toMatch('https://');
    expect(await outcome(alerting.address)).toMatch('speaks TLS; write https://');
    expect(await outcome(h2c.address)).toMatch('speaks only HTTP/2; write h2c://');
  });

  test('a back end whose HTTP/2 has headers of HTTP/1.1 is asked in HTTP/1.1 from then on', async () => {
    const plain = http.createServer(echoing('reached'));
    const spoken = [];
    const options = { ...pair('leaf'), ALPNProtocols: ['h2', 'http/1.1'] };
    await using peer = await serve(
      tls.createServer(options, (socket) => {
        spoken.push(socket.alpnProtocol);
        if (socket.alpnProtocol !== 'h2') return plain.emit('connection', socket);
        speakHttp2([':status', '200', 'connection', 'keep-alive'])(socket);
      }),
    );
    await using server = await startServer(
      proxySite(`https://${peer.address}`, `transport http {\n${trusting('middle')}\n}`),
    );
    expect((await server.send('/')).text).toBe('reached');
    expect((await server.send('/', { method: 'POST', body: 'x' })).text).toBe('reached');
    expect(spoken).toEqual(['h2', 'http/1.1']);
  });
});

describe('HTTP/2', () => {
  test.for([205, 299, 421, 600, 999])(
    'the status %i passes, with the bytes of each header',
    async (status) => {
      const fields = [
        ':status',
        `${status}`,
        'policy',
        " default-src 'self'; ",
        'name',
        '\xc3\xa9\xff',
      ];
      await using peer = await serve(net.createServer(speakHttp2(fields)));
      await using server = await startServer(proxySite(`h2c://${peer.address}`));
      expect(await server.send('/')).toMatchObject({
        status,
        headers: { policy: "default-src 'self';", name: '\xc3\xa9\xff' },
      });
    },
  );

  test('headers reach the back end with their bytes, and without blanks that would void them', async () => {
    await using peer = await serve(http2.createServer(echoing('a')));
    const options = 'header_up Authorization "Bearer {query.token}"\nheader_up TE gzip';
    await using server = await startServer(proxySite(`h2c://${peer.address}`, options));
    const { headers } = await echoed(server, '/echo', { headers: { name: '\xc3\xa9\xff' } });
    expect(headers).toMatchObject({ authorization: 'Bearer', name: '\xc3\xa9\xff' });
  });

  test('a body that turns out to be empty ends the request', async () => {
    await using peer = await serve(http2.createServer(echoing('a')));
    await using server = await startServer(proxySite(`h2c://${peer.address}`));
    const empty = { method: 'POST', headers: { 'Transfer-Encoding': 'chunked' } };
    expect(await echoed(server, '/echo', empty)).toMatchObject({ method: 'POST', body: '' });
  });

  test('windows narrow to 64 KiB when many streams are open', async () => {
    const windows = [];
    const held = [];
    await using peer = await serve(
      http2.createServer(({ stream }, response) => {
        windows.push(stream.session.remoteSettings.initialWindowSize / 1024);
        held.push(response);
      }),
    );
    await using server = await startServer(proxySite(`h2c://${peer.address}`));
    const replies = [];
    while (replies.length < 20) {
      replies.push(server.send('/'));
      await expect.poll(() => held.length, { interval: 2 }).toBe(replies.length);
    }
    for (const response of held) response.end();
    await Promise.all(replies);
    expect([windows[1], windows[8], windows[19]]).toEqual([1024, 256, 64]);
  });
});
