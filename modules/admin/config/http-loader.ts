import { readFile } from 'node:fs/promises';
import {
  defineModule,
  field,
  messageOf,
  parseDuration,
  type ConfigOf,
  type TlsIdentity,
} from '../../../sdk/index.ts';
import { httpClient, RequestError, withRetries } from '../../../sdk/net/index.ts';
import { adapterOf, adaptUpload } from './uploads.ts';

const RETRIES = { retries: 9, retryDelay: 500, maxRetryDelay: 500, idempotent: true };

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
  const read = (file: string) => readFile(file, 'utf8');
  const roots = await Promise.all((tls.root_ca_pem_files ?? []).map(read));
  const trust = { roots, systemRoots: roots.length === 0 };
  const { client_certificate_file: chain, client_certificate_key_file: key } = tls;
  if (!tls.use_server_identity) {
    return chain && key
      ? { ...trust, keyPair: { chain: await read(chain), key: await read(key) } }
      : trust;
  }
  const keyPair = await identity?.keyPair();
  if (!keyPair) throw new Error('"admin.identity" has no certificate to present');
  return { ...trust, keyPair };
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
    const { client_certificate_file: chain, client_certificate_key_file: key } = config.tls ?? {};
    if (!chain !== !key) ctx.warn('a client certificate needs its file and its key file', 'tls');
    const headers = () =>
      Object.fromEntries(
        Object.entries(config.header ?? {}).map(([name, values]) => [fill(name), values.map(fill)]),
      );

    async function attempt(target: URL, signal: AbortSignal, identity?: TlsIdentity) {
      try {
        return await httpClient({ tls: await tlsOptions(config.tls, identity) }).request(target, {
          method: fill(config.method || 'GET'),
          headers: headers(),
          signal,
          timeout,
          maxBytes: 100 * 2 ** 20,
          redirects: 10,
        });
      } catch (cause) {
        signal.throwIfAborted();
        // While machines start, even a name, a file or a certificate that is missing may yet come.
        const reason = cause instanceof RequestError ? cause.reason : messageOf(cause);
        throw new RequestError(target.origin, reason, { sent: true, temporary: true, cause });
      }
    }

    // The query and the credentials may be secret.
    const failure = (reason: string) =>
      new Error(`cannot fetch ${url.origin}${url.pathname}: ${reason}`);
    return {
      async load(signal, identity) {
        const {
          status,
          headers: fields,
          body,
        } = await withRetries(() => attempt(url, signal, identity), {
          ...RETRIES,
          isBusy: (answer) => answer.status >= 500,
          signal,
        }).catch((error: unknown) => {
          throw error instanceof RequestError ? failure(error.reason) : error;
        });
        if (status >= 300) throw failure(`the server answered ${status}`);
        if (body.length === 0) return undefined;
        return adaptUpload(ctx.host, config.adapter || adapterOf(fields['content-type']), body);
      },
    };
  },
});
