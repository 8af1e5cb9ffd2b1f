import { constants, hash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { isIP, type Socket } from 'node:net';
import tls from 'node:tls';
import {
  formatDuration,
  HttpError,
  messageOf,
  parseDuration,
  tlsCurves,
  type Context,
  type TlsKeyPair,
  type UpstreamRequest,
} from '../../../../../../sdk/index.ts';
import type { HttpTransportConfig } from './schema.ts';

type TlsConfig = NonNullable<HttpTransportConfig['tls']>;

/** A listener that was made inside a transport would keep its config alive with the connection. */
const ignore = () => undefined;

/** Makes a context on first use, since reading the system's roots takes a while. */
class Contexts {
  readonly #options: tls.SecureContextOptions;
  #latest: { pair: TlsKeyPair | undefined; context: tls.SecureContext } | undefined;

  constructor(options: tls.SecureContextOptions) {
    this.#options = options;
  }

  /** `pair` is the managed client certificate, if there is one. */
  get(pair: TlsKeyPair | undefined): tls.SecureContext {
    if (this.#latest && this.#latest.pair === pair) return this.#latest.context;
    const ca = this.#options.ca ?? [
      ...new Set([...tls.getCACertificates('system'), ...tls.getCACertificates()]),
    ];
    const context = tls.createSecureContext({
      ...this.#options,
      ca,
      ...(pair && { cert: pair.chain, key: pair.key }),
    });
    this.#latest = { pair, context };
    return context;
  }
}

const leaseContexts = (ctx: Context, fingerprint: string, options: tls.SecureContextOptions) =>
  ctx.pool(`proxy tls ${fingerprint}`, () => new Contexts(options));

async function olderRoots(
  ctx: Context,
  { ca, root_ca_pool = [], root_ca_pem_files = [] }: TlsConfig,
) {
  const roots = root_ca_pool.map((der) =>
    new X509Certificate(Buffer.from(der, 'base64')).toString(),
  );
  for (const [index, file] of root_ca_pem_files.entries()) {
    const pem = await readFile(file, 'utf8');
    if (!pem.includes('BEGIN CERTIFICATE')) {
      throw ctx.error(`${file} holds no certificate`, 'tls', 'root_ca_pem_files', index);
    }
    roots.push(pem);
  }
  if (roots.length === 0) return undefined;
  if (ca) throw ctx.error('use ca, or root_ca_pool and root_ca_pem_files, not both', 'tls');
  ctx.warn('root_ca_pool and root_ca_pem_files are outdated; use ca', 'tls');
  return roots;
}

async function clientFiles(ctx: Context, config: TlsConfig) {
  const { client_certificate_file: certFile, client_certificate_key_file: keyFile } = config;
  if (!certFile && !keyFile) return {};
  if (!certFile || !keyFile)
    throw ctx.error('a client certificate needs its file and its key file', 'tls');
  try {
    const pair = { cert: await readFile(certFile, 'utf8'), key: await readFile(keyFile, 'utf8') };
    tls.createSecureContext(pair);
    return pair;
  } catch (error) {
    throw ctx.error(`cannot load the client certificate ${certFile}: ${messageOf(error)}`, 'tls');
  }
}

/** The TLS side of a transport. */
export async function loadTlsClient(ctx: Context, config: TlsConfig) {
  const {
    renegotiation = 'never',
    client_certificate_automate: managed,
    except_ports = [],
  } = config;
  if (renegotiation === 'once')
    ctx.warn('"once" allows renegotiation freely', 'tls', 'renegotiation');
  const trust = config.ca && (await ctx.load('tls.ca_pool.source', config.ca));
  const identity = managed ? await (await ctx.app('tls')).identity([managed]) : undefined;
  const serverName = ctx.placeholders(config.server_name ?? '', { unknown: 'empty' });
  const timeout = parseDuration(config.handshake_timeout, 60_000);
  const options: tls.SecureContextOptions = {
    ...(await clientFiles(ctx, config)),
    ca: await olderRoots(ctx, config),
    ecdhCurve: tlsCurves(config.curves ?? []),
    secureOptions: renegotiation === 'never' ? constants.SSL_OP_NO_RENEGOTIATION : 0,
  };
  let contexts: Contexts | undefined;

  return {
    /** Loads the roots. Returns a name for all that was read, which changes when any of it does. */
    async start(): Promise<string> {
      if (trust) options.ca = [...(await trust.certificates())];
      const fingerprint = hash('sha256', JSON.stringify([options, managed]));
      contexts = leaseContexts(ctx, fingerprint, options);
      return fingerprint;
    },

    /** The name that the back end must prove; undefined where TLS is not used. */
    serverNameFor({ address, scope }: UpstreamRequest): string | undefined {
      if (except_ports.includes(String(address.port))) return undefined;
      return serverName(scope) || (address.network !== 'unix' && address.host) || 'localhost';
    },

    async secure(plain: Socket, host: string, protocols: string[]): Promise<tls.TLSSocket> {
      let timer: NodeJS.Timeout | undefined;
      try {
        const pair = await identity?.keyPair();
        if (identity && !pair) throw new Error(`there is no client certificate for ${managed} yet`);
        const socket = tls.connect({
          socket: plain,
          host,
          servername: isIP(host) ? undefined : host,
          secureContext: contexts?.get(pair),
          rejectUnauthorized: !config.insecure_skip_verify,
          ALPNProtocols: protocols,
        });
        const timeOut = () =>
          socket.destroy(new HttpError(504, `no TLS handshake within ${formatDuration(timeout)}`));
        if (timeout > 0) timer = setTimeout(timeOut, timeout);
        await once(socket.on('error', ignore), 'secureConnect');
        return socket;
      } catch (error) {
        plain.destroy();
        throw error;
      } finally {
        clearTimeout(timer);
      }
    },
  };
}
