// CrowdSec's web application firewall. It gets a copy of each request, with what a copy cannot keep
// in `X-Crowdsec-Appsec-*` headers. It answers 200 to let it pass, or 403 with what to do instead.
import { Readable } from 'node:stream';
import {
  ByteCollector,
  bytesFromText,
  HttpError,
  messageOf,
  parseDuration,
  type HttpRequest,
  type Logger,
} from 'tsddy/sdk';
import { httpClient, type HttpClient } from 'tsddy/sdk/net';
import type { Config } from './config.ts';
import type { Meters } from './meters.ts';
import { Outage } from './outage.ts';

const MOST_BODY_BYTES = 10 * 2 ** 20;
const PREFIX = 'x-crowdsec-appsec-';
/** These describe the client's own connection, or an answer that it can read and we cannot. */
const NOT_COPIED =
  /^(connection|keep-alive|proxy-connection|upgrade|te|trailer|expect|content-length|accept-encoding|user-agent|http2-settings)$/;

function headersFor(request: HttpRequest): Record<string, string[] | string> {
  const copied = request.headers
    .names()
    .filter((name) => !NOT_COPIED.test(name) && !name.startsWith(PREFIX))
    .map((name) => [name, request.headers.getAll(name).map(bytesFromText)]);
  const described = Object.entries({
    ip: request.clientIp,
    // A rewrite may have come first, and an application still sees what the client asked for.
    uri: request.original.uri,
    host: request.host,
    verb: request.original.method,
    'user-agent': request.headers.get('user-agent') ?? '',
    'http-version': request.protocol.replace(/\D/g, ''),
  }).map(([name, value]) => [PREFIX + name, bytesFromText(value)]);
  return Object.fromEntries([...copied, ...described]);
}

/** Reads the start of the body into `held`, and leaves the whole body for later handlers. */
async function readStart(request: HttpRequest, held: ByteCollector, most: number): Promise<Buffer> {
  const { body, headers } = request;
  // The client of a gRPC stream or a WebSocket may wait for an answer before it sends more.
  const isStream =
    !request.protocol.startsWith('HTTP/1') &&
    !headers.has('content-length') &&
    (request.upgrade || headers.get('content-type')?.startsWith('application/grpc'));
  if (!body || isStream) return Buffer.alloc(0);
  const chunks: AsyncIterableIterator<Buffer> = body[Symbol.asyncIterator]();
  while (held.size < most) {
    const { done, value } = await chunks.next();
    if (done) break;
    held.add(value);
  }
  const start = held.bytes();
  async function* whole() {
    if (start.length > 0) yield start;
    yield* chunks;
  }
  request.body = Readable.from(whole(), { objectMode: false });
  return start.subarray(0, most);
}

/** What AppSec wants done with a request. */
interface Verdict {
  readonly action: string;
  readonly status: number;
}

function verdictOf(text: string): Verdict {
  let fields: Record<string, unknown> = {};
  try {
    fields = Object(JSON.parse(text));
  } catch {
    // A refusal without details is still a refusal.
  }
  const status = Number(fields.http_status);
  const action = String(fields.action ?? 'ban');
  if (action === 'throttle') return { action, status: 429 };
  return {
    action,
    status: Number.isInteger(status) && status >= 300 && status < 600 ? status : 403,
  };
}

export class AppSec {
  readonly #url: URL;
  readonly #client: HttpClient;
  readonly #mostBodyBytes: number;
  readonly #failsOpen: boolean;
  readonly #log: Logger;
  readonly #outage: Outage;
  readonly #meters: Meters | undefined;

  constructor(
    url: URL,
    headers: Record<string, string>,
    config: Config,
    log: Logger,
    meters: Meters | undefined,
  ) {
    this.#url = url;
    this.#client = httpClient({ headers, timeout: parseDuration(config.appsec_timeout, 2000) });
    this.#mostBodyBytes = config.appsec_max_body_bytes || MOST_BODY_BYTES;
    this.#failsOpen = config.appsec_fail_open ?? false;
    this.#log = log;
    this.#outage = new Outage(log, "CrowdSec's AppSec");
    this.#meters = meters;
  }

  /** The status to refuse a request with, if any. `onDone` says when its body is no longer held. */
  async check(request: HttpRequest, onDone: (free: () => void) => void) {
    const held = new ByteCollector({ limit: Infinity, what: 'the request body' });
    onDone(() => held.clear());
    const verdict = await this.#ask(request, await readStart(request, held, this.#mostBodyBytes));
    const { clientIp } = request;
    if (verdict?.action === 'log') this.#log.info('an AppSec rule has matched', { ip: clientIp });
    const refusal = verdict && !/^(allow|log)$/.test(verdict.action) ? verdict : undefined;
    this.#meters?.countCheck(
      'appsec',
      clientIp.includes(':') ? 'ipv6' : 'ipv4',
      refusal && { origin: 'appsec', type: refusal.action },
    );
    return refusal?.status;
  }

  async #ask(request: HttpRequest, body: Buffer): Promise<Verdict | undefined> {
    const { signal } = request;
    this.#meters?.appsecCalls.add(1);
    try {
      const { status, text } = await this.#client.request(this.#url, {
        headers: headersFor(request),
        signal,
        ...(body.length > 0 && { method: 'POST', body }),
      });
      if (status === 401) throw new Error('it refuses the api_key');
      if (status !== 200 && status !== 403)
        throw new Error(`it answered with the status ${status}`);
      this.#outage.succeeded();
      return status === 403 ? verdictOf(text) : undefined;
    } catch (error) {
      signal.throwIfAborted();
      this.#meters?.appsecFailures.add(1);
      this.#outage.failed(error);
      if (this.#failsOpen) return undefined;
      throw new HttpError(500, `cannot ask CrowdSec's AppSec: ${messageOf(error)}`);
    }
  }
}
