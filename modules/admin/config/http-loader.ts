import { readFile } from 'node:fs/promises';
import { unescape } from 'node:querystring';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  defineModule,
  field,
  messageOf,
  parseDuration,
  type ConfigOf,
  type TlsIdentity,
} from '../../../sdk/index.ts';
import { adapterOf, adaptUpload } from './uploads.ts';

const ATTEMPTS = 10;
const RETRY_MS = 500;

const schema = field.object(
  {
    method: field.string('The method. GET by default.'),
    url: field.string('Where the config is. Placeholders are allowed.'),
    header: field.map(field.strings('Values.'), 'Request headers. Placeholders are allowed.'),
    timeout: field.duration('The time allowed for each attempt. 1m by default.'),
    adapter: field.string("The config's format. By default the Content-Type says which."),
    tls: field.object(
      {
        use_server_identity: field.boolean('Presents the certificate of "admin.identity".'),
        client_certificate_file: field.string('A PEM certificate to present.'),
        client_certificate_key_file: field.string('The PEM key of that certificate.'),
        root_ca_pem_files: field.strings("Roots to trust in place of the system's."),
      },
      'How to connect over HTTPS.',
    ),
  },
  { required: ['url'] },
);

async function tlsOptions(tls: ConfigOf<typeof schema>['tls'] = {}, identity?: TlsIdentity) {
  const read = (file?: string) => (file ? readFile(file, 'utf8') : undefined);
  const roots = tls.root_ca_pem_files;
  const ca = roots?.length ? await Promise.all(roots.map((file) => readFile(file))) : undefined;
  if (!tls.use_server_identity) {
    const cert = await read(tls.client_certificate_file);
    return { ca, cert, key: await read(tls.client_certificate_key_file) };
  }
  const pair = await identity?.keyPair();
  if (!pair) throw new Error('"admin.identity" has no certificate to present');
  return { ca, cert: pair.chain, key: pair.key };
}

export default defineModule({
  id: 'config_loaders.http',
  description: 'Fetches a config over HTTP or HTTPS.',
  schema,
  provision(config, ctx) {
    const fill = (text: string) => ctx.placeholders(text)();
    const url = URL.parse(fill(config.url));
    if (!url?.protocol.startsWith('http')) throw ctx.error('this is not an HTTP URL', 'url');
    const timeout = Math.ceil(parseDuration(config.timeout, 60_000));
    const headers = () =>
      Object.entries(config.header ?? {}).flatMap(([name, values]) =>
        values.flatMap((value) => [fill(name), fill(value)]),
      );
    const credentials = Buffer.from(unescape(`${url.username}:${url.password}`));
    const login = url.username ? ['Authorization', `Basic ${credentials.toString('base64')}`] : [];

    async function attempt(target: URL, signal: AbortSignal, identity?: TlsIdentity) {
      const { Agent, interceptors, request } = await import('undici');
      const connect = await tlsOptions(config.tls, identity);
      const agent = new Agent({ connect, maxResponseSize: 100 * 2 ** 20 });
      try {
        const answer = await request(target, {
          dispatcher: agent.compose(interceptors.redirect({ maxRedirections: 10 })),
          method: fill(config.method || 'GET'),
          headers: [...login, ...headers()],
          signal: AbortSignal.any([signal, AbortSignal.timeout(timeout)]),
        });
        const { statusCode: status } = answer;
        const body = await answer.body.bytes();
        if (status >= 500) throw new Error(`the server answered ${status}`);
        return { status, body, type: answer.headers['content-type']?.toString() };
      } finally {
        await agent.destroy();
      }
    }

    // The query and the credentials may be secret.
    const failure = (reason: string) =>
      new Error(`cannot fetch ${url.origin}${url.pathname}: ${reason}`);
    return {
      async load(signal, identity) {
        for (let left = ATTEMPTS - 1; ; left--) {
          const answer = await attempt(url, signal, identity).catch((error: unknown) => {
            if (left === 0) throw failure(messageOf(error));
            return sleep(RETRY_MS, undefined, { signal });
          });
          if (!answer) continue;
          if (answer.status >= 300) throw failure(`the server answered ${answer.status}`);
          if (answer.body.length === 0) return undefined;
          return adaptUpload(ctx.host, config.adapter || adapterOf(answer.type), answer.body);
        }
      },
    };
  },
});
