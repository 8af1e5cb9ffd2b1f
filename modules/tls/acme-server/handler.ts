import { defineModule, type Context, type HttpRequest } from '../../../sdk/index.ts';
import { repeat } from '../waiting.ts';
import type { Settings } from './call.ts';
import type { AcmeRequest } from './messages.ts';
import { parseAcmeServer, schema } from './schema.ts';
import type { AcmeServer } from './server.ts';

const LARGEST_BODY = 64 * 1024;
const SWEEP_INTERVAL = 3_600_000;

/** The server lives on the main thread, and is loaded by the first request. */
function lazyServer(settings: Settings, ctx: Context) {
  let server: Promise<AcmeServer> | undefined;
  async function load(): Promise<AcmeServer> {
    const loaded = new (await import('./server.ts')).AcmeServer(settings, ctx.storage);
    const sweep = () =>
      loaded
        .sweep(ctx.signal)
        .catch((error: unknown) => ctx.log.warn('cannot remove expired records', { error }));
    repeat(SWEEP_INTERVAL, ctx.signal, sweep);
    void sweep();
    return loaded;
  }
  return { answer: async (request: AcmeRequest) => (await (server ??= load())).answer(request) };
}

/** A proxy in front may have ended TLS. A client that claims so falsely only spoils its own URLs. */
const schemeOf = ({ scheme, headers }: HttpRequest) =>
  headers.get('x-forwarded-proto') === 'https' ? 'https' : scheme;

export default defineModule({
  id: 'http.handlers.acme_server',
  description: 'Serves ACME, so that other servers get certificates from a CA of the pki app.',
  schema,
  caddyfile: { directive: 'acme_server', parse: parseAcmeServer },
  async provision(config, ctx) {
    const settings = await (await import('./settings.ts')).settingsOf(config, ctx);
    const server = ctx.singleton('server', () => lazyServer(settings, ctx));
    const prefix = `/${config.path_prefix || 'acme'}/`.replace(/\/+/g, '/');
    const home = prefix + settings.authority.id;

    return {
      explain: 'pass',
      handle(request, response, next) {
        const { method, path } = request;
        if (!path.startsWith(prefix)) return next();
        return request.bytes(LARGEST_BODY).then(async (bytes) => {
          const {
            status,
            headers = {},
            body,
          } = await server.answer({
            method,
            base: `${schemeOf(request)}://${config.host || request.host}${encodeURI(home)}`,
            path: path.startsWith(`${home}/`) ? path.slice(home.length + 1) : '',
            contentType: request.headers.get('content-type') ?? '',
            body: Buffer.from(bytes).toString(),
          });
          response.status = status;
          for (const [name, value] of Object.entries(headers)) response.headers.set(name, value);
          response.end(typeof body === 'object' ? JSON.stringify(body) : body);
        });
      },
    };
  },
});
