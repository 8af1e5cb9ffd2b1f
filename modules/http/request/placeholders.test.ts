import { createHash, X509Certificate } from 'node:crypto';
import os from 'node:os';
import path from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startServer } from '../../../test/kit/index.ts';
import { makeAuthority } from '../../../test/support/certificates.ts';

const authority = await makeAuthority();
const [own, client] = await Promise.all([
  authority.issue('www.example.test'),
  authority.issue(['a.test', 'b.test', '192.0.2.1']),
]);
const certificate = new X509Certificate(client.cert);
const like = (pattern) => expect.stringMatching(pattern);
const [ADDRESS, PORT] = [like(/^127\.0\.0\.1:\d+$/), like(/^\d+$/)];

/** For POST /old/a%20b.txt?x=1, which is rewritten to PUT /new/c%20d.tar.gz?y=%26&y=2. */
const VALUES = {
  'env.PATH': process.env.PATH,
  'env.NOT_SET_ANYWHERE': '',
  'file.{$DIR}/secret': 'hidden',
  'system.hostname': os.hostname(),
  'system.slash': path.sep,
  'system.os': like(/^(linux|darwin|windows)$/),
  'system.arch': like(/^(amd64|arm64)$/),
  'system.wd': process.cwd(),
  'time.now': like(/^\d{4}-\d\d-\d\d/),
  'time.now.http': like(/^\w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT$/),
  'time.now.unix': like(/^\d{10}$/),
  'time.now.unix_ms': like(/^\d{13}$/),
  'time.now.common_log': like(/^\d\d\/\w{3}\/\d{4}:[\d:]{8} [+-]\d{4}$/),
  'time.now.year': like(/^\d{4}$/),
  'http.request.body': 'sent',
  'http.request.body_base64': 'c2VudA==',
  'http.request.duration': like(/^[\d.]+[µm]?s$/),
  'http.request.duration_ms': like(/^[\d.]+$/),
  'http.request.uuid': like(/^[\da-f-]{36}$/),
  'http.request.proto': 'HTTP/2.0',
  'http.request.proto_name': 'HTTP/2',
  'http.request.local': ADDRESS,
  'http.request.local.host': '127.0.0.1',
  'http.request.local.port': PORT,
  'http.request.remote.host/24,64': '127.0.0.0/24',
  'http.request.orig_uri.path.0': 'old',
  'http.request.tls.resumed': 'false',
  'http.request.tls.proto': 'h2',
  'http.request.tls.proto_mutual': 'true',
  'http.request.tls.server_name': 'www.example.test',
  'http.request.tls.ech': 'false',
  'http.request.tls.client.public_key': like(/^04[\da-f]{128}$/),
  'http.request.tls.client.public_key_sha256': like(/^[\da-f]{64}$/),
  'http.request.tls.client.san.dns_names': '[a.test b.test]',
  'http.request.tls.client.san.dns_names.1': 'b.test',
  'http.request.tls.client.san.ips.0': '192.0.2.1',
  'http.request.tls.client.san.emails': '[]',
  'http.request.tls.client.san.uris': '[]',
  'http.response.header.Set': 'yes',
  'http.shutting_down': 'false',
  'http.time_until_shutdown': '',
  'cookie.b': '2',
  client_ip: '127.0.0.1',
  dir: '/new/',
  file: 'c d.tar.gz',
  'file.base': 'c d.tar',
  'file.ext': '.gz',
  'header.a': '1,2',
  'header.Absent': '',
  host: 'www.example.test',
  hostport: 'www.example.test:8443',
  'labels.0': 'test',
  'labels.2': 'www',
  'labels.3': '',
  method: 'PUT',
  orig_method: 'POST',
  orig_uri: '/old/a%20b.txt?x=1',
  orig_path: '/old/a b.txt',
  orig_dir: '/old/',
  orig_file: 'a b.txt',
  orig_query: 'x=1',
  'orig_?query': '?x=1',
  path: '/new/c d.tar.gz',
  'path.1': 'c d.tar.gz',
  '%path': '%2Fnew%2Fc+d.tar.gz',
  port: '8443',
  query: 'y=%26&y=2',
  'query.y': '&,2',
  '%query': 'y%3D%2526%26y%3D2',
  '?query': '?y=%26&y=2',
  remote: ADDRESS,
  remote_host: '127.0.0.1',
  remote_port: PORT,
  scheme: 'https',
  tls_cipher: like(/^TLS_\w+_SHA\d+$/),
  tls_version: 'tls1.3',
  tls_client_certificate_der_base64: client.der,
  tls_client_certificate_pem: certificate.toString(),
  tls_client_fingerprint: createHash('sha256').update(certificate.raw).digest('hex'),
  tls_client_issuer: 'CN=Test CA',
  tls_client_serial: String(BigInt(`0x${client.serialNumber}`)),
  tls_client_subject: certificate.subject ?? '',
  uri: '/new/c%20d.tar.gz?y=%26&y=2',
  '%uri': '%2Fnew%2Fc%2520d.tar.gz%3Fy%3D%2526%26y%3D2',
  'vars.name': 'value',
  unknown: '{unknown}',
};

const names = Object.keys(VALUES);
const CADDYFILE = `{
  auto_https off
}
https://www.example.test:{$PORT} {
  tls {$DIR}/cert {$DIR}/key {
    client_auth {
      mode require
    }
  }
  @secure tls
  vars @secure name value
  header Set yes
  method PUT
  rewrite /new/c%20d.tar.gz?y=%26&y=2
  respond "${names.map((name) => `{${name}}`).join('|')}"
}`;

let server;
let values;
beforeAll(async () => {
  server = await startServer(CADDYFILE, { files: { ...own, secret: 'hidden\n' } });
  const { text } = await server.send('/old/a%20b.txt?x=1', {
    method: 'POST',
    body: 'sent',
    http2: true,
    headers: { Host: 'www.example.test:8443', a: ['1', '2'], cookie: 'a=1; b=2' },
    tls: { ca: authority.cert, cert: client.cert, key: client.key },
  });
  values = text.split('|');
});
afterAll(() => server?.stop());

test.each(names)('{%s} has its documented value', (name) => {
  expect(values[names.indexOf(name)]).toEqual(VALUES[name]);
});
