// What is measured: for each, the config of every server, the request, and a check of the answer.
import { connections, handshakes, streams } from './load.ts';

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

const ACCESS_LOG = 'log {\noutput file access.log {\nroll_keep 1\nroll_uncompressed\n}\n}';
const NGINX_LOG = 'access_log nginx-access.log combined buffer=64k;';

/** What a browser sends with a request for a style sheet. */
const BROWSER = {
  'User-Agent': 'Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0',
  Accept: 'text/css,*/*;q=0.1',
  'Accept-Language': 'en-US,en;q=0.5',
  'Accept-Encoding': 'gzip, deflate, br, zstd',
  Referer: 'https://localhost/',
  Cookie: 'theme=dark; visit=5f3c1a9e7b2d4c6f8a0b1c2d3e4f5a6b',
  'Sec-Fetch-Dest': 'style',
  'Sec-Fetch-Mode': 'no-cors',
  'Sec-Fetch-Site': 'same-origin',
};
const FROM_BROWSER = { path: '/10k.css', tls: true, load: streams, headers: BROWSER };

/** The back end, which serves the files too. */
export const BACKEND = { nginx: `location ~ \\.css$ {} location = / { ${RESPOND.nginx} }` };

/** nginx is left out where it has no config, and bare Node runs only where it is named. */
export const WORKLOADS = {
  'respond, HTTP/1.1': RESPOND,
  '1 KB file': file('/1k.txt', 1024),
  '10 KB file, HTTP/2 over TLS': { ...file('/10k.css', 10 * 1024), ...FROM_BROWSER },
  '1 MB file': file('/1m.bin', 1024 * 1024),
  'proxy, HTTP/1.1': PROXY,
  'proxy, HTTP/2 over TLS': { ...PROXY, tls: true, load: streams },
  'proxy with headers, gzip and a log': {
    ...FROM_BROWSER,
    caddyfile: `header {\nStrict-Transport-Security max-age=31536000\nX-Frame-Options DENY\n-Server\n}
      encode gzip\n${ACCESS_LOG}\n${PROXY.caddyfile}`,
    nginx: `add_header Strict-Transport-Security max-age=31536000; add_header X-Frame-Options DENY;
      gzip on; gzip_comp_level 5; gzip_types text/css; ${NGINX_LOG} ${PROXY.nginx}`,
    answers: ({ headers }) =>
      headers['content-encoding'] === 'gzip' && headers['x-frame-options'] === 'DENY',
  },
  'gzip of a 100 KB page': {
    path: '/100k.html',
    headers: { 'Accept-Encoding': 'gzip' },
    caddyfile: 'encode gzip\nfile_server',
    nginx: 'gzip on; gzip_comp_level 5;',
    answers: ({ headers }) => headers['content-encoding'] === 'gzip',
  },
  'Markdown template page': {
    path: '/page.html',
    caddyfile: 'templates\nfile_server',
    answers: ({ text }) => text.includes('<title>A page</title>') && text.includes('Part 8</h2>'),
  },
  'respond, with an access log': {
    ...RESPOND,
    caddyfile: `${RESPOND.caddyfile}\n${ACCESS_LOG}`,
    nginx: `${RESPOND.nginx} ${NGINX_LOG}`,
  },
  'new connections': { ...RESPOND, load: connections, node: true },
  'new TLS handshakes': { ...RESPOND, tls: true, load: handshakes, node: true },
};
