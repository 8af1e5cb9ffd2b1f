// Certificates and TLS clients for tests.
import { createPublicKey, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { Duplex } from 'node:stream';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import { generateKey } from '../../modules/tls/x509/keys.ts';
import { writeKey } from '../../modules/tls/x509/pem.ts';
import { signAuthority, signLeaf } from '../../modules/tls/x509/signing.ts';

const HOUR = 3_600_000;

/** A root, or with `parent` an intermediate. `cert` and `key` are PEM, as `node:tls` takes them. */
export async function makeAuthority(name = 'Test CA', parent = undefined) {
  const key = await generateKey();
  const cert = await signAuthority(name, key, 240 * HOUR, parent?.signer);
  const signer = { certificate: new X509Certificate(cert), key };
  return {
    cert,
    key: writeKey(key),
    der: signer.certificate.raw.toString('base64'),
    signer,
    async issue(names, { keyType = 'p256', lifetime = HOUR } = {}) {
      const own = await generateKey(keyType);
      const leaf = await signLeaf([names].flat(), createPublicKey(own), lifetime, signer);
      const { serialNumber, raw } = new X509Certificate(leaf);
      return { cert: leaf, key: writeKey(own), serialNumber, der: raw.toString('base64') };
    },
  };
}

/** The root of the local CA in a data folder. */
export const localRoot = (data, id = 'local') =>
  readFile(path.join(data, 'pki/authorities', id, 'root.crt'), 'utf8');

/**
 * Shakes hands on a loopback port and makes one HTTP/1.1 request. It verifies the server only if
 * `ca` is given. A client that is turned away after the handshake gets the status 0.
 */
export async function visit(
  port,
  servername,
  { host = servername || 'localhost', ...options } = {},
) {
  const rejectUnauthorized = 'ca' in options;
  const socket = tls.connect({
    port,
    host: '127.0.0.1',
    servername,
    rejectUnauthorized,
    ...options,
  });
  const seen = {};
  socket.on('session', (session) => (seen.session = session));
  socket.on('OCSPResponse', (staple) => (seen.staple = staple));
  await once(socket, 'secureConnect');
  Object.assign(seen, {
    certificate: socket.getPeerX509Certificate(),
    resumed: socket.isSessionReused(),
    version: socket.getProtocol(),
    cipher: socket.getCipher().standardName,
    alpn: socket.alpnProtocol,
  });
  if (seen.alpn && seen.alpn !== 'http/1.1')
    socket
      .end()
      .on('error', () => {})
      .destroy();
  else socket.write(`GET / HTTP/1.1\r\nHost: ${host}\r\nConnection: close\r\n\r\n`);
  const [head, body] = (await text(socket).catch(() => '')).split('\r\n\r\n');
  return { ...seen, status: Number(head.split(' ')[1] ?? 0), body };
}

/** The bytes that a client sends first. */
export function captureHello(servername, options) {
  return new Promise((resolve) => {
    const socket = new Duplex({ read() {}, write: (bytes) => resolve(bytes) });
    tls.connect({ socket, servername, ...options });
  });
}

/** A config with one server on `{$PORT}`, which answers `body` to the given names or to any. */
export function siteConfig({ names, policies = [{}], body = 'ok', server, ...apps } = {}) {
  const route = {
    match: names && [{ host: names }],
    handle: [{ handler: 'static_response', body }],
  };
  const site = {
    listen: ['127.0.0.1:{$PORT}'],
    routes: [route],
    tls_connection_policies: policies,
    ...server,
  };
  return { apps: { http: { servers: { site } }, ...apps } };
}
