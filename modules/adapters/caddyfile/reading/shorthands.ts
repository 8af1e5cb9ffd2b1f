const WHOLE = new Map(
  Object.entries({
    '%path': 'request.uri.path_escaped',
    '%query': 'request.uri.query_escaped',
    '%uri': 'request.uri_escaped',
    '?query': 'request.uri.prefixed_query',
    client_ip: 'vars.client_ip',
    dir: 'request.uri.path.dir',
    file: 'request.uri.path.file',
    host: 'request.host',
    hostport: 'request.hostport',
    method: 'request.method',
    'orig_?query': 'request.orig_uri.prefixed_query',
    orig_dir: 'request.orig_uri.path.dir',
    orig_file: 'request.orig_uri.path.file',
    orig_method: 'request.orig_method',
    orig_path: 'request.orig_uri.path',
    orig_query: 'request.orig_uri.query',
    orig_uri: 'request.orig_uri',
    path: 'request.uri.path',
    port: 'request.port',
    query: 'request.uri.query',
    remote: 'request.remote',
    remote_host: 'request.remote.host',
    remote_port: 'request.remote.port',
    scheme: 'request.scheme',
    tls_cipher: 'request.tls.cipher_suite',
    tls_client_certificate_der_base64: 'request.tls.client.certificate_der_base64',
    tls_client_certificate_pem: 'request.tls.client.certificate_pem',
    tls_client_fingerprint: 'request.tls.client.fingerprint',
    tls_client_issuer: 'request.tls.client.issuer',
    tls_client_serial: 'request.tls.client.serial',
    tls_client_subject: 'request.tls.client.subject',
    tls_version: 'request.tls.version',
    upstream_hostport: 'reverse_proxy.upstream.hostport',
    uri: 'request.uri',
    uuid: 'request.uuid',
  }),
);

/** Followed by one word. `{file.name.txt}` has two, and so still reads a file. */
const BEFORE_WORD = new Map(
  Object.entries({
    cookie: 'request.cookie',
    file: 'request.uri.path.file',
    file_match: 'matchers.file',
    header: 'request.header',
    labels: 'request.host.labels',
    path: 'request.uri.path',
    query: 'request.uri.query',
    vars: 'vars',
  }),
);

const BEFORE_WORDS = new Map(
  Object.entries({ err: 'error', re: 'regexp', resp: 'intercept', rp: 'reverse_proxy' }),
);

/** Writes out the short placeholders of a text: `{path}` becomes `{http.request.uri.path}`. */
export function expandShorthands(text: string): string {
  if (!text.includes('{')) return text;
  return text.replace(/\{([\w%?]+)(\.[\w.-]*)?\}/g, (whole, head: string, tail = '') => {
    const oneWord = tail.includes('.', 1) ? undefined : BEFORE_WORD.get(head);
    const long = tail === '' ? WHOLE.get(head) : (oneWord ?? BEFORE_WORDS.get(head));
    return long ? `{http.${long}${tail}}` : whole;
  });
}
