import { defineModule, field, parseDuration } from '../../../sdk/index.ts';
import { httpClient, parseHttpUrl } from '../../../sdk/net/index.ts';
import { DOWNLOAD, unexpectedAnswer } from '../download.ts';
import { argumentsAs } from '../list-syntax.ts';
import { requireCertificates } from '../x509/pem.ts';

const tls = field.object(
  {
    ca: field.module('tls.ca_pool.source', "The CAs to verify them by. The system's by default."),
    insecure_skip_verify: field.boolean('Verifies nothing, so anyone on the way can add a CA.'),
    handshake_timeout: field.duration('The limit for connecting. 10s by default.'),
    server_name: field.string("The name to verify. The URL's host by default."),
    renegotiation: field.choice(['never', 'once', 'freely'], 'Has no effect, and gives a warning.'),
  },
  'How to connect to HTTPS endpoints.',
);

const schema = field.object(
  {
    endpoints: { ...field.strings('URLs that answer with certificates in PEM.'), minItems: 1 },
    tls,
  },
  { required: ['endpoints'] },
);

export default defineModule({
  id: 'tls.ca_pool.source.http',
  description: 'Trusts CAs that are fetched when the config starts.',
  schema,
  caddyfile: { parse: (line) => line.options(schema, {}, argumentsAs(line, 'endpoints')) },
  async provision({ endpoints, tls: options = {} }, ctx) {
    const urls = endpoints.map((endpoint) => parseHttpUrl(ctx.placeholders(endpoint)()));
    const pool = options.ca && (await ctx.load('tls.ca_pool.source', options.ca));
    if (options.renegotiation) ctx.warn('renegotiation has no effect here', 'tls', 'renegotiation');
    async function fetchFrom(url: URL): Promise<string[]> {
      const client = httpClient({
        ...DOWNLOAD,
        connectTimeout: parseDuration(options.handshake_timeout, 10_000),
        timeout: Math.max(DOWNLOAD.timeout, parseDuration(options.handshake_timeout)),
        retries: 2,
        maxRetryAfter: 5000,
        tls: {
          roots: await pool?.certificates(),
          systemRoots: !pool,
          insecureSkipVerify: options.insecure_skip_verify,
          serverName: options.server_name,
        },
      });
      const answer = await client.request(url, { signal: ctx.signal });
      if (answer.status >= 300) throw unexpectedAnswer(url, answer);
      return requireCertificates(answer.text, url.origin + url.pathname);
    }
    // Fetched once, so that all threads trust the same, a worker that starts later too.
    const source = ctx.singleton('certificates', () => {
      let fetched: Promise<string[][]> | undefined;
      return { get: () => (fetched ??= Promise.all(urls.map(fetchFrom))) };
    });
    return { certificates: async () => (await source.get()).flat() };
  },
});
