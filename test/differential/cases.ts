// Caddyfiles made from a seed, each kind aimed at one part of the adapter.
import fc from 'fast-check';

const oneOf = fc.constantFrom;
const joined = (...parts) => fc.tuple(...parts).map((texts) => texts.join(''));
const some = (part, minLength, maxLength, separator = '\n') =>
  fc.array(part, { minLength, maxLength, size: 'max' }).map((all) => all.join(separator));
const distinct = (words, minLength, maxLength, separator = '\n') =>
  fc.shuffledSubarray(words, { minLength, maxLength }).map((all) => all.join(separator));
const block = (head, body) => joined(head, oneOf(' {\n'), body, oneOf('\n}'));
const optionsOf = (options, most) =>
  distinct(options, 0, most).map((lines) => (lines ? `{\n${lines}\n}\n` : ''));

/** Sites with one to three addresses each, none of them used twice. */
const sitesOf = (addresses, body, most) =>
  fc
    .tuple(
      fc.shuffledSubarray(addresses, { minLength: addresses.length }),
      fc.array(fc.tuple(oneOf(1, 1, 1, 2, 3), body), {
        minLength: 1,
        maxLength: most,
        size: 'max',
      }),
    )
    .map(([[...unused], sites]) =>
      sites
        .map(([count, text]) => [unused.splice(0, count).join(', '), text])
        .map(([head, text]) => (head ? `${head} {\n${text}\n}\n` : ''))
        .join(''),
    );

const words = (text) => text.trim().split(/\s+/);
const lines = (text) =>
  text
    .trim()
    .split(/\s*\n\s*/)
    .map((line) => line.replaceAll(' ; ', '\n'));

const NAMES = words(`
  a.example.com b.example.com c.example.com example.com *.example.com x.a.example.com
  *.a.example.com example.org www.example.org *.example.org one.example.net two.example.net
`);
const MANY_NAMES = Array.from(
  { length: 90 },
  (_, i) => `s${i ** 2}.many.${['com', 'org', 'net'][i % 3]}`,
);
const ODD_ADDRESSES = words(`
  localhost app.localhost *.localhost nas.internal 10.0.0.1 203.0.113.7 [::1] box.tail.ts.net :443
  https:// :8443 example.com:8443 *.example.com:8443 http://example.com http://plain.example.com :80
  *.*.example.com
`);
const TLS_OPTIONS = lines(`
  email ops@example.com
  acme_ca https://ca.internal/directory
  local_certs
  key_type p384
  auto_https disable_redirects
  auto_https disable_certs
  default_sni a.example.com
  ocsp_stapling off
  http_port 8080
  default_bind 127.0.0.1
  cert_issuer internal
  preferred_chains smallest
  skip_install_trust
  on_demand_tls { ; ask http://127.0.0.1:9/ ; }
`);
const tlsLine = oneOf(
  '',
  '',
  '',
  ...lines(`
    tls internal
    tls internal
    tls a@example.com
    tls b@example.com
    tls a.crt a.key
    tls b.crt b.key
    tls force_automate
    tls { ; on_demand ; }
    tls internal { ; on_demand ; }
    tls { ; key_type rsa2048 ; }
    tls { ; protocols tls1.3 ; }
    tls { ; alpn h2 ; }
    tls { ; reuse_private_keys ; }
    tls { ; ca https://other.internal/directory ; }
    tls { ; issuer acme ; issuer internal ; }
    tls { ; get_certificate http http://127.0.0.1:9/ ; }
    bind 127.0.0.2
  `),
);

const MATCHERS = lines(`
  path /a/* /b
  path /long/path*
  path /c
  host a.example.com
  method GET POST
  header X-A b*
  header !X-B
  header_regexp X-A ^(a)$
  header_regexp named X-A ^(a)$
  path_regexp ^/(a)$
  path_regexp named ^/(a)$
  query a=b c=*
  query ""
  protocol https
  remote_ip private_ranges
  client_ip 10.0.0.0/8 ::1
  vars a b c
  vars {method} GET
  vars_regexp {host} ^a
  file
  file {path} {path}/ =404
  file { ; try_files {path}.html ; split_path .php ; }
  not path /a
  not { ; path /a ; method GET ; }
  not not host b.example.com
  not path_regexp ^/b
  not expression {path} == "/a"
  not \`{path} == "/a"\`
  not "path('/a')"
  expression {method} == "GET"
  expression \`{method} == "GET"\`
  \`path('/a') && {query.a} != ""\`
  "{method} == 'GET'"
`);
const matcherSet = fc.oneof(oneOf(...MATCHERS), block(oneOf(''), distinct(MATCHERS, 1, 3)));
const matcher = oneOf(
  '',
  '',
  '',
  ' *',
  ' /a',
  ' /a*',
  ' /a/*',
  ' /b',
  ' /long/path',
  ' /*',
  ' @m',
  ' @n',
);
const DIRECTIVES = lines(`
  respond% "text {path}" 201
  redir% https://example.com{uri} permanent
  rewrite% /index.html?{query}
  uri% strip_prefix /a
  root% ./public
  header% X-A b
  header% -Server
  request_header% +X-B {remote_host}
  vars% key value
  encode% gzip
  reverse_proxy% 127.0.0.1:9
  php_fastcgi% 127.0.0.1:9
  file_server%
  error% 403
  abort%
  log_skip%
  method% POST
  invoke% first
  invoke% second
  try_files {path} /index.html
  forward_auth% 127.0.0.1:9 { ; uri /check ; copy_headers X-User ; }
`);
const directive = fc.tuple(oneOf(...DIRECTIVES), matcher).map(([text, m]) => text.replace('%', m));
const { directives } = fc.letrec((tie) => ({
  directives: some(tie('one'), 0, 4),
  one: fc.oneof(
    { maxDepth: 2 },
    { weight: 4, arbitrary: directive },
    block(joined(oneOf('handle', 'route'), matcher), tie('directives')),
    block(oneOf('handle_path /p/*'), tie('directives')),
  ),
}));
const MATCHER_NAMES = oneOf(
  '@m path /m /mm\n@n method GET\n',
  '@m path /m\n@n {\npath /n/*\nhost a.example.com\n}\n',
);
const routed = joined(MATCHER_NAMES, some(directives, 1, 3));
const siteLine = fc.oneof(
  oneOf('', 'log', 'log {\noutput stdout\n}', 'log named {\nformat json\n}'),
  block(oneOf('handle_errors', 'handle_errors 404', 'handle_errors 5xx 410'), directives),
);
const namedRoute = (name, body) => block(oneOf(`&(${name})`), body).map((text) => `${text}\n`);
const withoutInvoke = (name) => (text) =>
  text.replace(new RegExp(`invoke.* (${name})`, 'g'), 'abort');

const ownRoutes = joined(routed.map(withoutInvoke('first|second')), oneOf('\nabort /x'));
const siteBody = joined(routed, oneOf('\n'), some(siteLine, 0, 3));

const gap = oneOf(' ', ' ', '  ', '\t');
const end = oneOf(
  '\n',
  '\n',
  '\n',
  '\n\n',
  '\n\n\n',
  '  \n',
  '\r\n',
  ' # note\n',
  '\n# note {\n',
  '\n\n  # note\n\n',
);
const indent = oneOf('', '\t', '    ');
const value = oneOf(
  ...words('text {path} {path}{query} a{path}b {$UNSET:x} a#b {"a":1} <b> a\\b'),
  '"a  { b }"',
  '`a  { "b" }`',
  '"a \\" b"',
  '"two\n  lines"',
  '<<END\n\t a  {\n\n\t END',
);
const open = oneOf(' {', ' {', ' {', '{', '  {', '\t{');
const close = oneOf('}', '}', '}', '\t}', '  }');
const { untidy } = fc.letrec((tie) => ({
  untidy: some(tie('line'), 0, 3, ''),
  line: fc.oneof(
    { maxDepth: 2 },
    joined(
      indent,
      oneOf('respond', 'header X-A'),
      fc.oneof(gap, gap, oneOf(' \\\n\t\t')),
      value,
      end,
    ),
    joined(
      indent,
      oneOf('handle', 'route /a*', 'handle /a/{path}'),
      open,
      end,
      tie('untidy'),
      close,
      end,
    ),
    joined(
      indent,
      oneOf('handle'),
      open,
      oneOf(' abort }', 'abort}', ' abort}', '}', ' }', '\nabort}', '\nabort }'),
      end,
    ),
  ),
}));
const untidySite = (...addresses) =>
  joined(
    oneOf(...addresses),
    fc.oneof(open, open, oneOf('\n{')),
    end,
    untidy,
    close,
    fc.oneof(end, end, oneOf('', ' ')),
  );

const KINDS = {
  /** Public names and wildcards whose sites differ in `tls`. */
  tls: joined(optionsOf(TLS_OPTIONS, 2), sitesOf(NAMES, tlsLine, 8)),
  /** The same among local names, ports and sites for any host. */
  addresses: joined(
    optionsOf(TLS_OPTIONS, 2),
    sitesOf([...NAMES.slice(0, 5), ...ODD_ADDRESSES], tlsLine, 5),
  ),
  /** More policies than one run of Caddy's sort takes. */
  'many-sites': joined(optionsOf(TLS_OPTIONS, 2), sitesOf([...NAMES, ...MANY_NAMES], tlsLine, 70)),
  /** More directives than one run of Caddy's sort takes. */
  'long-block': joined(
    oneOf(':81\n'),
    MATCHER_NAMES,
    some(
      directive.filter((text) => /^(respond|header|vars|abort)/.test(text)),
      15,
      90,
    ),
  ),
  routes: joined(
    namedRoute('first', ownRoutes),
    namedRoute('second', ownRoutes),
    sitesOf(NAMES, siteBody, 3),
  ),
  /** Named routes that invoke each other, and sites on several ports. */
  'shared-routes': joined(
    namedRoute('first', routed.map(withoutInvoke('first'))),
    namedRoute('second', routed.map(withoutInvoke('first|second'))),
    sitesOf([':81', ':82', 'http://', ...NAMES.slice(3, 6)], siteBody, 3),
  ),
  matchers: fc
    .tuple(
      oneOf(
        '@m %\nabort @m',
        'handle {\n@m %\nabort @m\n}',
        'reverse_proxy 127.0.0.1:9 {\nlb_retry_match %\n}',
        'reverse_proxy 127.0.0.1:9 {\nhandle_response {\n@m %\nabort @m\n}\n}',
        '@m not %\nabort @m',
      ),
      matcherSet,
    )
    .map(([place, set]) => `:81 {\n${place.replace('%', () => set)}\n}\n`),
  layout: joined(
    oneOf(
      '',
      '',
      '\n',
      '# note\n',
      '{\ndebug\n}\n',
      '# note\n{\n\n  debug }\n\n',
      '(s){\nabort\n}\n',
    ),
    untidySite(':81', '{$UNSET::81}'),
    untidySite('a.example.com', 'a.example.com,\n  b.example.com'),
  ),
};

export function generate(kind, seed, count) {
  if (!KINDS[kind]) throw new Error(`the kinds are ${Object.keys(KINDS).join(', ')}`);
  return fc.sample(KINDS[kind], { seed, numRuns: count, unbiased: true });
}

const VALUES = words(`
  0 1 -1 1.5 404 5s 1d 10MB off on true "" * /a /a/* @m {path} {env.A} a.example.com :81 [::1]:81
  https://a.example.com unix//tmp/a.sock X-A x-a private_ranges
`);

/** Each changes the line at `at`, in a list of lines that are lists of words. */
const MUTATIONS = [
  (rows, at) => rows.splice(at, 1),
  (rows, at) => rows.splice(at, 0, [...rows[at]]),
  (rows, at, n) => rows.splice(n % rows.length, 0, ...rows.splice(at, 1)),
  (rows, at, n) => rows[at].splice(1 + (n % rows[at].length), 1),
  (rows, at, n, value) => rows[at].splice(1 + (n % rows[at].length), 0, value),
  (rows, at, n, value) => rows[at].splice(1 + (n % Math.max(rows[at].length - 1, 1)), 1, value),
  (rows, at, n, value) =>
    rows.splice(
      at,
      0,
      rows[at].with(
        1 + (n % Math.max(rows[at].length - 1, 1)) - Number(rows[at].length < 2),
        value,
      ),
    ),
  (rows, at, n) =>
    (rows[at] = rows[at].map((word, i) => (i === n % rows[at].length ? `"${word}"` : word))),
  (rows, at, n) =>
    (rows[at] = rows[at].map((word, i) => (i === n % rows[at].length ? word.toUpperCase() : word))),
];

/** Caddyfiles that differ from one of `texts` in one line. */
export function mutate(texts, seed, count) {
  const choices = fc.tuple(
    oneOf(...texts),
    oneOf(...MUTATIONS),
    fc.nat(),
    fc.nat(),
    oneOf(...VALUES),
  );
  return fc
    .sample(choices, { seed, numRuns: count, unbiased: true })
    .map(([text, change, line, n, value]) => {
      const rows = text
        .split('\n')
        .filter((row) => !/^\s*(#|$)/.test(row))
        .map(words);
      const plain = [...rows.keys()].filter((at) => rows[at][0] !== '}');
      if (plain.length > 0) change(rows, plain[line % plain.length], n, value);
      return `${rows.map((row) => row.join(' ')).join('\n')}\n`;
    });
}
