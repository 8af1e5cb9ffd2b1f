// Sends encoded spans or metrics to where the environment says. OpenTelemetry's own exporters
// would go past the proxies, roots and name resolution of `tsddy/sdk/net`.
import { X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { formatDuration, messageOf, type Context, type Logger } from '../../../sdk/index.ts';
import { clientContext, httpClient, parseHttpUrl, withRetries } from '../../../sdk/net/index.ts';
import type { HttpAnswer, HttpClientOptions } from '../../../sdk/net/index.ts';
import type { Environment } from './environment.ts';

/** How long a config that ends goes on sending. */
const FLUSH_MS = 2000;
const COMPLAINT_INTERVAL_MS = 60_000;
const GRPC_SERVICES = {
  traces: 'trace.v1.TraceService',
  metrics: 'metrics.v1.MetricsService',
};

type Signal = keyof typeof GRPC_SERVICES;

/** Where and how one signal is sent. Every thread needs this much, to encode for it. */
export interface Destination {
  readonly signal: Signal;
  readonly protocol: 'http/protobuf' | 'http/json' | 'grpc' | 'console';
  readonly isJson: boolean;
}

/** The settings that all protocols share. */
export interface CollectorOptions {
  readonly url: URL;
  readonly headers: Record<string, string>;
  readonly tls: NonNullable<HttpClientOptions['tls']>;
  readonly gzip: boolean;
  /** Milliseconds for each attempt. */
  readonly timeout: number;
}

interface Transport {
  /** Resolves to the body of the collector's answer, if there is one. */
  send(body: Uint8Array, signal: AbortSignal): Promise<Uint8Array | undefined>;
  close?(): void;
}

const option = (signal: Signal, name: string) => [
  `EXPORTER_OTLP_${signal.toUpperCase()}_${name}`,
  `EXPORTER_OTLP_${name}`,
];

/** Undefined if the signal is sent nowhere. */
export function destinationOf(env: Environment, signal: Signal): Destination | undefined {
  const kind = env.choice(`${signal.toUpperCase()}_EXPORTER`, ['otlp', 'console', 'none'], 'none');
  if (kind === 'none') return undefined;
  if (kind === 'console') return { signal, protocol: kind, isJson: true };
  const protocol = env.choice(option(signal, 'PROTOCOL'), ['http/protobuf', 'http/json', 'grpc']);
  return { signal, protocol, isJson: protocol === 'http/json' };
}

/** The URL that requests go to. */
export function endpointOf(env: Environment, { signal, protocol }: Destination): URL {
  const names = option(signal, 'ENDPOINT');
  const scheme = env.text(option(signal, 'CERTIFICATE')) ? 'https' : 'http';
  const given = env.text(names) ?? `${scheme}://localhost:${protocol === 'grpc' ? 4317 : 4318}`;
  let url;
  try {
    url = parseHttpUrl(given.includes('://') ? given : `https://${given}`);
  } catch (error) {
    throw new Error(`${env.nameOf(names)}: ${messageOf(error)}`, { cause: error });
  }
  if (env.flag(option(signal, 'INSECURE')) && url.protocol === 'https:') {
    const port = url.port || '443';
    Object.assign(url, { protocol: 'http:', port });
  }
  if (protocol === 'grpc') {
    url.pathname = `/opentelemetry.proto.collector.${GRPC_SERVICES[signal]}/Export`;
  } else if (!env.text(names.slice(0, 1))) {
    url.pathname = url.pathname.replace(/\/?$/, `/v1/${signal}`);
  }
  return url;
}

async function tlsOf(env: Environment, signal: Signal): Promise<CollectorOptions['tls']> {
  async function read(name: string) {
    const file = env.text(option(signal, name));
    try {
      const pem = file && (await readFile(file, 'utf8'));
      if (pem !== undefined && name !== 'CLIENT_KEY') new X509Certificate(pem);
      return pem;
    } catch (error) {
      const variable = env.nameOf(option(signal, name));
      throw new Error(`${variable}: cannot use ${file}: ${messageOf(error)}`, { cause: error });
    }
  }
  const root = await read('CERTIFICATE');
  const [chain, key] = [await read('CLIENT_CERTIFICATE'), await read('CLIENT_KEY')];
  const trust = root ? { roots: [root], systemRoots: false } : {};
  if (chain === undefined && key === undefined) return trust;
  try {
    if (!chain || !key) throw new Error('one is missing');
    clientContext({ ca: [], cert: chain, key });
    return { ...trust, keyPair: { chain, key } };
  } catch (error) {
    const both = ['CERTIFICATE', 'KEY'].map((name) => env.nameOf(option(signal, `CLIENT_${name}`)));
    throw new Error(`${both.join(' and ')} are no pair: ${messageOf(error)}`, { cause: error });
  }
}

const isHeader = (name: string, value: string) =>
  /^[\w!#$%&'*+.^`|~-]+$/.test(name) && /^[\t\x20-\x7e]*$/.test(value);

function overHttp({ url, headers, tls, gzip, timeout }: CollectorOptions, isJson: boolean) {
  const client = httpClient({ tls, timeout, connectTimeout: timeout, headers });
  const own = {
    'content-type': isJson ? 'application/json' : 'application/x-protobuf',
    'content-encoding': gzip ? 'gzip' : undefined,
  };
  return {
    post: (body: Uint8Array, signal: AbortSignal) =>
      client.request(url, { method: 'POST', headers: own, body, signal }),
    close: undefined,
  };
}

const isBusy = ({ status }: HttpAnswer) => [502, 503, 504].includes(status);

async function toCollector(env: Environment, destination: Destination): Promise<Transport> {
  const { signal: name, protocol, isJson } = destination;
  const options: CollectorOptions = {
    url: endpointOf(env, destination),
    headers: env.pairs(option(name, 'HEADERS'), isHeader),
    tls: await tlsOf(env, name),
    gzip: env.choice(option(name, 'COMPRESSION'), ['none', 'gzip']) === 'gzip',
    timeout: env.milliseconds(option(name, 'TIMEOUT'), 10_000),
  };
  const client =
    protocol === 'grpc'
      ? new (await import('./grpc.ts')).GrpcClient(options)
      : overHttp(options, isJson);
  return {
    async send(plain, signal) {
      const body = options.gzip ? await promisify(gzip)(plain) : plain;
      let failure: unknown;
      async function attempt(): Promise<HttpAnswer> {
        try {
          const answer = await client.post(body, signal);
          const reason = protocol === 'grpc' ? answer.text : `HTTP ${answer.status}`;
          failure = new Error(`${options.url.origin} answered with ${reason}`);
          return answer;
        } catch (error) {
          throw (failure = error);
        }
      }
      const retrying = { retries: 3, retryDelay: 500, isBusy, signal };
      const answer = await withRetries(attempt, retrying).catch(() => undefined);
      if (answer && answer.status >= 200 && answer.status < 300) return answer.body;
      // Where time ran out between two attempts, the last one tells more than the deadline.
      throw failure;
    },
    close: () => client.close?.(),
  };
}

async function toConsole(ctx: Context): Promise<Transport> {
  const stdout = await ctx.load('logging.writers', { output: 'stdout' });
  // Like a log, it never waits, and drops what a blocked reader leaves no room for.
  return { send: async (body) => void stdout.write([`${Buffer.from(body)}\n`]) };
}

/** What a collector's answer says of the part of a request that it has not taken. */
export type Refusal = (answer: Uint8Array) => { count?: number; message?: string };

/** Sends one signal of one config, on the main thread. */
export class Exporter {
  readonly #transport: Transport;
  readonly #signal: Signal;
  readonly #log: Logger;
  readonly #refusal: Refusal;
  readonly #closed = new AbortController();
  readonly #quietUntil = { failure: 0, overflow: 0 };
  #isFailing = false;

  private constructor(transport: Transport, signal: Signal, log: Logger, refusal: Refusal) {
    this.#transport = transport;
    this.#signal = signal;
    this.#log = log;
    this.#refusal = refusal;
  }

  /** Checks the settings, and calls nobody yet. */
  static async create(ctx: Context, env: Environment, destination: Destination, refusal: Refusal) {
    const transport = await (destination.protocol === 'console'
      ? toConsole(ctx)
      : toCollector(env, destination));
    return new Exporter(transport, destination.signal, ctx.log, refusal);
  }

  /** Sends `count` spans or data points within `limit` ms. Resolves to how many were lost. */
  async export(body: Uint8Array, count: number, limit: number): Promise<number> {
    const late = new AbortController();
    const giveUp = () => late.abort(new Error(`not sent within ${formatDuration(limit)}`));
    const timer = setTimeout(giveUp, limit);
    try {
      this.#closed.signal.throwIfAborted();
      const signal = AbortSignal.any([late.signal, this.#closed.signal]);
      const answer = await this.#transport.send(body, signal);
      const { count: refused = 0, message = '' } = this.#read(answer);
      if (refused > 0) this.complain(`the collector refused ${refused}: ${message.slice(0, 500)}`);
      else if (this.#isFailing) {
        this.#isFailing = false;
        this.#log.info(`${this.#signal} are exported again`);
      }
      return Math.min(refused, count);
    } catch (error) {
      this.complain(error);
      return count;
    } finally {
      clearTimeout(timer);
    }
  }

  /** Logs a loss, at most once a minute for each kind, so that an overflow cannot hide its cause. */
  complain(error: unknown, kind: 'failure' | 'overflow' = 'failure'): void {
    if (performance.now() < this.#quietUntil[kind]) return;
    this.#quietUntil[kind] = performance.now() + COMPLAINT_INTERVAL_MS;
    if (kind === 'failure') this.#isFailing = true;
    this.#log.error(`cannot export ${this.#signal}`, { error });
  }

  /** Waits for `lastWork`, whose exports all fail once the time for them is up. */
  async close(lastWork: Promise<unknown> | undefined): Promise<void> {
    const reason = new Error(`not sent within ${formatDuration(FLUSH_MS)} of the config's end`);
    const timer = setTimeout(() => this.#closed.abort(reason), FLUSH_MS);
    await lastWork;
    clearTimeout(timer);
    this.#closed.abort(reason);
    this.#transport.close?.();
  }

  #read(answer: Uint8Array | undefined): ReturnType<Refusal> {
    try {
      return answer?.length ? this.#refusal(answer) : {};
    } catch {
      // Some collectors answer success with text of their own.
      return {};
    }
  }
}
