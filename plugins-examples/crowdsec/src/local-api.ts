// The two calls that a bouncer makes to CrowdSec's Local API, and the reading of their answers.
import { ByteCollector, parseDuration, readLimits, shareThread, type Logger } from 'tsddy/sdk';
import type { HttpClient, HttpClientRequest } from 'tsddy/sdk/net';
import type { Meters } from './meters.ts';
import { stricter, TableBuilder, type Decision, type Table } from './table.ts';

const STREAM_TIMEOUT = 120_000;
/** A decision takes about 170 bytes. */
const MOST_STREAM_BYTES = Math.min(readLimits().bytes / 4, 512 * 2 ** 20);
const MOST_LOOKUP_BYTES = 4 * 2 ** 20;
const PIECE_BYTES = 16 * 1024;
const [QUOTE, COMMA, BACKSLASH] = Buffer.from('",\\');
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('[]{}');

const notDecisions = () => new Error('the answer is not a whole list of decisions');

function parseList(text: string): Record<string, unknown>[] {
  try {
    return (JSON.parse(text) ?? []).map(Object);
  } catch {
    throw notDecisions();
  }
}

/**
 * Cuts `{"new": […], "deleted": […]}` into short lists, each with the name of the list that it is
 * from. Parsing it at once would hold the thread, and take many times its size.
 */
export function* piecesOf(body: Buffer): Generator<[name: string, list: string]> {
  let [depth, start, name, isWhole] = [0, 0, '', false];
  for (let at = 0; at < body.length; at++) {
    const byte = body[at];
    if (byte === QUOTE) {
      const first = ++at;
      while (at < body.length && body[at] !== QUOTE) at += body[at] === BACKSLASH ? 2 : 1;
      if (depth === 1) name = body.toString('latin1', first, at);
      isWhole ||= name === 'new';
    } else if (byte === OPEN_LIST || byte === OPEN_OBJECT) {
      if (++depth === 2) start = at + 1;
    } else {
      const closes = byte === CLOSE_LIST || byte === CLOSE_OBJECT;
      if (depth === 2 && (closes || (byte === COMMA && at - start > PIECE_BYTES))) {
        yield [name, `[${body.toString('utf8', start, at)}]`];
        start = at + 1;
      }
      if (closes) depth--;
    }
  }
  if (!isWhole || depth !== 0) throw notDecisions();
}

/** Even joining the chunks of a long answer would hold the thread, so that is sliced too. */
async function joined(chunks: ByteCollector): Promise<Buffer> {
  const whole = Buffer.allocUnsafe(chunks.size);
  let at = 0;
  for (const chunk of chunks.take()) {
    at += chunk.copy(whole, at);
    await shareThread();
  }
  return whole;
}

/** The API says how long a decision has left. Undefined if it does not. */
function decisionOf({ type, origin, duration }: Record<string, unknown>, now: number) {
  if (typeof type !== 'string' || typeof duration !== 'string') return undefined;
  try {
    const until = now + parseDuration(duration) / 1000;
    return { type: type.toLowerCase(), origin: String(origin), until };
  } catch {
    return undefined;
  }
}

export class LocalApi {
  readonly #url: URL;
  readonly #client: HttpClient;
  readonly #meters: Meters | undefined;

  /** `client` sends the key. */
  constructor(url: URL, client: HttpClient, meters: Meters | undefined) {
    this.#url = new URL(url.href.replace(/\/?$/, '/'));
    this.#client = client;
    this.#meters = meters;
  }

  /** The strictest decision that is in force for an address. */
  lookUp(address: string, signal?: AbortSignal): Promise<Decision | undefined> {
    const target = `v1/decisions?ip=${encodeURIComponent(address)}`;
    return this.#call('live', target, { signal, maxBytes: MOST_LOOKUP_BYTES }, (body) =>
      parseList(body.toString())
        .flatMap((item) => decisionOf(item, Date.now() / 1000) ?? [])
        .reduce<Decision | undefined>(stricter, undefined),
    );
  }

  /** All decisions; or `base`, with what has changed since the last call that had this key. */
  pull(base: Table | undefined, signal: AbortSignal, log: Logger): Promise<Table> {
    // By default only the longest decision on an address is sent, and lifting it would lift all.
    const target = `v1/decisions/stream?startup=${!base}&dedup=false`;
    const chunks = new ByteCollector();
    const stream = () => (chunk: Buffer) => {
      chunks.add(chunk);
      if (chunks.size > MOST_STREAM_BYTES) throw new Error('the decisions do not fit in memory');
    };
    const options = { signal, stream, timeout: STREAM_TIMEOUT };
    return this.#call('stream', target, options, async () => {
      const now = Date.now() / 1000;
      const builder = new TableBuilder(base);
      let skipped = 0;
      for (const [name, list] of piecesOf(await joined(chunks))) {
        if (name === 'new') {
          for (const item of parseList(list)) {
            const decision = /^(ip|range)$/i.test(String(item.scope)) && decisionOf(item, now);
            if (!decision || !builder.add(Number(item.id), String(item.value), decision)) skipped++;
          }
        } else if (name === 'deleted' && base) {
          for (const { id } of parseList(list)) builder.remove(Number(id));
        }
        await shareThread({ signal });
      }
      if (skipped > 0) log.warn('left out decisions that name no address or no time', { skipped });
      return base && !builder.hasChanges ? base : builder.build(now);
    });
  }

  async #call<T>(
    mode: 'live' | 'stream',
    target: string,
    options: HttpClientRequest,
    read: (body: Buffer) => T | Promise<T>,
  ): Promise<T> {
    this.#meters?.apiCalls.with(mode).add(1);
    try {
      const { status, body } = await this.#client.request(new URL(target, this.#url), options);
      if (status === 200) return await read(body);
      const refusesKey = status === 401 || status === 403;
      const what = refusesKey ? 'refuses the api_key' : 'has failed';
      throw new Error(`the Local API at ${this.#url.origin} ${what}, with the status ${status}`);
    } catch (error) {
      this.#meters?.apiFailures.with(mode).add(1);
      throw error;
    }
  }
}
