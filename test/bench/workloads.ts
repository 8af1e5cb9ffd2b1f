// What is measured: for each, the config of every server, the request, and a check of the answer.
import { handshakes, streams } from './load.ts';

export const RESPOND = {
  caddyfile: 'respond "Hello, world!"',
  nginx: 'return 200 "Hello, world!";',
  answers: ({ text }) => text === 'Hello, world!',
};

const PROXY = {
  ...RESPOND,
  caddyfile: 'reverse_proxy BACKEND {\ntransport http {\nkeepalive_idle_conns_per_host 128\n}\n}',
  nginx: `proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection "";
    proxy_set_header Host $host; proxy_set_header X-Forwarded-For $remote_addr;
    proxy_set_header X-Forwarded-Proto $scheme; proxy_set_header X-Forwarded-Host $host;`,
};

const file = (path, bytes) => ({
  path,
  caddyfile: 'file_server',
  nginx: '',
  answers: ({ body }) => body.length === bytes,
});

/** `target` is the ratio to Caddy that tsddy aims for. nginx is left out where it has no config. */
export const WORKLOADS = {
  'respond, HTTP/1.1': { ...RESPOND, target: 1.4 },
  '1 KB file': { ...file('/1k.txt', 1024), target: 1.8 },
  '1 MB file': { ...file('/1m.bin', 1024 * 1024), target: 1 },
  'proxy, HTTP/1.1': { ...PROXY, target: 1.2 },
  'proxy, HTTP/2 over TLS': { ...PROXY, tls: true, load: streams, target: 1.4 },
  'gzip of a 100 KB page': {
    path: '/100k.html',
    headers: { 'Accept-Encoding': 'gzip' },
    caddyfile: 'encode gzip\nfile_server',
    nginx: 'gzip on; gzip_comp_level 5;',
    answers: ({ headers }) => headers['content-encoding'] === 'gzip',
    target: 3,
  },
  'Markdown template page': {
    path: '/page.html',
    caddyfile: 'templates\nfile_server',
    answers: ({ text }) => text.includes('<title>A page</title>') && text.includes('Part 8</h2>'),
    target: 1,
  },
  'respond, with an access log': {
    ...RESPOND,
    caddyfile: `${RESPOND.caddyfile}\nlog {\noutput file access.log {\nroll_keep 1\nroll_uncompressed\n}\n}`,
    nginx: `${RESPOND.nginx} access_log nginx-access.log combined buffer=64k;`,
  },
  'new TLS handshakes': { ...RESPOND, tls: true, load: handshakes },
};
