import { constants, hash, X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';
import tls, { type TLSSocket } from 'node:tls';
import type { Context } from '../context.ts';
import { messageOf, type ConfigPath } from '../errors.ts';
import { HttpError } from '../http/error.ts';
import { NetworkError, type NetworkFault } from '../net/network-error.ts';
import { clientContext, secure } from '../net/secure.ts';
import type { NetworkAddress } from '../network.ts';
import type { PlaceholderScope } from '../placeholders.ts';
import { parseDuration } from '../units.ts';
import type { TlsKeyPair } from './certificates.ts';
import { hasOnlyOddUsage, watchRenegotiation } from './client-checks.ts';
import type { TlsClientConfig } from './client-options.ts';
import { tlsCurves } from './suites.ts';

/** Secures connections to upstreams. */
export interface TlsClient {
  /** Loads the roots; call it in `start`. The result changes when anything that was read does. */
  start(): Promise<string>;
  /** The name that the upstream must prove; undefined where TLS is not used. */
  serverNameFor(target: { address: NetworkAddress; scope: PlaceholderScope }): string | undefined;
  /** Shakes hands, or closes `plain` and rejects. A timeout is an `HttpError` of 504. */
  secure(plain: Socket, serverName: string, alpn: string[]): Promise<TLSSocket>;
  /** Like `secure` on what `open` gives. For some old upstreams it takes a second connection. */
  connect(open: () => Promise<Socket>, serverName: string, alpn: string[]): Promise<TLSSocket>;
}

/** Level 1 admits RSA keys of 1024 bits, as Go does, but no signature with SHA-1 or MD5. */
const CIPHERS = `${tls.DEFAULT_CIPHERS}:@SECLEVEL=1`;

const RENEW = 'renew it, or accept any certificate with tls_insecure_skip_verify';

const ADVICE: Partial<Record<NetworkFault, string>> = {
  'untrusted-certificate':
    'trust it or its authority with tls_trust_pool, or accept any with tls_insecure_skip_verify',
  'wrong-name': 'set the name to ask for with tls_server_name',
  'certificate-dates': `check this machine's clock and ${RENEW}`,
  'unfit-certificate': RENEW,
  'client-certificate': 'show one with tls_client_auth',
  'not-tls': 'write http:// for https://, or leave out the tls options',
  'tls-handshake': 'see whether it needs tls_server_name, tls_client_auth or tls_curves',
  timeout: 'see whether the port speaks TLS, or allow more time with tls_timeout',
};

function withAdvice(error: unknown): unknown {
  if (!(error instanceof NetworkError) || !ADVICE[error.fault]) return error;
  const { fault, message, cause } = error;
  const advised = new NetworkError(fault, `${message}; ${ADVICE[fault]}`, cause);
  return fault === 'timeout' ? new HttpError(504, advised) : advised;
}

/** Old Java and Apache prefer Diffie-Hellman with a short key, although they can do better. */
const WEAK_DH = /^ERR_(TLS_DH_PARAM_SIZE|SSL_DH_KEY_TOO_SMALL|SSL_BAD_DH_VALUE)$/;

/** What a second handshake does otherwise. */
interface Leniency {
  readonly withoutDh?: boolean;
  /** Leaves the verdict on the certificate to the caller. */
  readonly insecure?: boolean;
}

/** Makes a context on first use, since reading the system's roots takes a while. */
class Contexts {
  readonly #options: tls.SecureContextOptions;
  #pair: TlsKeyPair | undefined;
  /** By whether they leave out Diffie-Hellman. */
  readonly #made = new Map<boolean, tls.SecureContext>();

  constructor(options: tls.SecureContextOptions) {
    this.#options = options;
  }

  /** `pair` is the managed client certificate, if there is one. */
  get(pair: TlsKeyPair | undefined, withoutDh: boolean): tls.SecureContext {
    if (pair !== this.#pair) this.#made.clear();
    this.#pair = pair;
    return this.#made.getOrInsertComputed(withoutDh, () =>
      clientContext({
        ...this.#options,
        ciphers: withoutDh ? `${CIPHERS}:!kDHE` : CIPHERS,
        ...(pair && { cert: pair.chain, key: pair.key }),
      }),
    );
  }
}

const leaseContexts = (ctx: Context, fingerprint: string, options: tls.SecureContextOptions) =>
  ctx.pool(`proxy tls ${fingerprint}`, () => new Contexts(options));

async function olderRoots(
  ctx: Context,
  { ca, root_ca_pool = [], root_ca_pem_files = [] }: TlsClientConfig,
  path: ConfigPath,
) {
  const roots = root_ca_pool.map((der) =>
    new X509Certificate(Buffer.from(der, 'base64')).toString(),
  );
  for (const [index, file] of root_ca_pem_files.entries()) {
    const pem = await readFile(file, 'utf8');
    if (!pem.includes('BEGIN CERTIFICATE')) {
      throw ctx.error(`${file} holds no certificate`, ...path, 'root_ca_pem_files', index);
    }
    roots.push(pem);
  }
  if (roots.length === 0) return undefined;
  if (ca) throw ctx.error('use ca, or root_ca_pool and root_ca_pem_files, not both', ...path);
  ctx.warn('root_ca_pool and root_ca_pem_files are outdated; use ca', ...path);
  return roots;
}

async function clientFiles(ctx: Context, config: TlsClientConfig, path: ConfigPath) {
  const { client_certificate_file: certFile, client_certificate_key_file: keyFile } = config;
  if (!certFile && !keyFile) return {};
  if (!certFile || !keyFile)
    throw ctx.error('a client certificate needs its file and its key file', ...path);
  try {
    const pair = { cert: await readFile(certFile, 'utf8'), key: await readFile(keyFile, 'utf8') };
    tls.createSecureContext({ ...pair, ciphers: CIPHERS });
    return pair;
  } catch (error) {
    throw ctx.error(`cannot load the client certificate ${certFile}: ${messageOf(error)}`, ...path);
  }
}

/** Call it while provisioning. `path` leads from the caller's config to this one, for errors. */
export async function loadTlsClient(
  ctx: Context,
  config: TlsClientConfig,
  path: ConfigPath,
): Promise<TlsClient> {
  const {
    renegotiation = 'never',
    client_certificate_automate: managed,
    except_ports = [],
  } = config;
  const trust = config.ca && (await ctx.load('tls.ca_pool.source', config.ca));
  const identity = managed ? await (await ctx.app('tls')).identity([managed]) : undefined;
  const serverName = ctx.placeholders(config.server_name ?? '', { unknown: 'empty' });
  const timeout = parseDuration(config.handshake_timeout, 60_000);
  const options: tls.SecureContextOptions = {
    ...(await clientFiles(ctx, config, path)),
    ca: await olderRoots(ctx, config, path),
    ecdhCurve: tlsCurves(config.curves ?? []),
    secureOptions: renegotiation === 'never' ? constants.SSL_OP_NO_RENEGOTIATION : 0,
  };
  let contexts: Contexts | undefined;

  async function handshake(plain: Socket, name: string, alpn: string[], leniency: Leniency = {}) {
    const { withoutDh = false, insecure = config.insecure_skip_verify } = leniency;
    try {
      const pair = await identity?.keyPair();
      if (identity && !pair) throw new Error(`there is no client certificate for ${managed} yet`);
      const context = contexts?.get(pair, withoutDh);
      const socket = await secure(plain, { serverName: name, context, alpn, insecure, timeout });
      if (renegotiation !== 'never') watchRenegotiation(socket, renegotiation === 'once');
      return socket;
    } catch (error) {
      plain.destroy();
      throw withAdvice(error);
    }
  }

  return {
    async start() {
      if (trust) options.ca = [...(await trust.certificates())];
      // The system's roots take time and memory, and would not be looked at.
      if (config.insecure_skip_verify) options.ca ??= [];
      const fingerprint = hash('sha256', JSON.stringify([options, managed]));
      contexts = leaseContexts(ctx, fingerprint, options);
      return fingerprint;
    },

    serverNameFor({ address, scope }) {
      if (except_ports.includes(String(address.port))) return undefined;
      return serverName(scope) || (address.network !== 'unix' && address.host) || 'localhost';
    },

    secure: (plain, name, alpn) => handshake(plain, name, alpn),

    async connect(open, name, alpn) {
      return handshake(await open(), name, alpn).catch(async (error) => {
        const { code } = Object(error);
        if (WEAK_DH.test(code)) return handshake(await open(), name, alpn, { withoutDh: true });
        if (code !== 'INVALID_PURPOSE' || !options.ca) throw error;
        const socket = await handshake(await open(), name, alpn, { insecure: true });
        if (hasOnlyOddUsage(socket, name, [options.ca].flat())) return socket;
        socket.destroy();
        throw error;
      });
    },
  };
}
