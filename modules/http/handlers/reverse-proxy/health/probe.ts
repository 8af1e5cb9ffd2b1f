import { Readable } from 'node:stream';
import {
  compilePattern,
  formatDuration,
  HeaderMap,
  joinHostPort,
  parseDuration,
  type Context,
  type PlaceholderScope,
  type ProxyTransport,
  type UpstreamRequest,
} from '../../../../../sdk/index.ts';
import { Target } from '../../../request/target.ts';
import { explainFailure } from '../exchange/failures.ts';
import { hostOf } from '../exchange/outgoing.ts';
import { Reply } from '../exchange/reply.ts';
import { destinationOf, type Destination } from '../upstreams/backend.ts';
import { statusFits } from './passive.ts';
import type { ActiveConfig } from './schema.ts';

const MOST_REDIRECTS = 10;
const MOST_BODY_BYTES = 10 * 1024 * 1024;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);

type Question = Pick<UpstreamRequest, 'target' | 'host'> & { body: string };

function redirected({ target, host, body }: Question, status: number, location: string): Question {
  const url = new URL(location, `http://${host}${target.uri}`);
  const keepsMethod = status >= 307 || target.method === 'HEAD';
  const next = new Target(keepsMethod ? target.method : 'GET', url.pathname + url.search);
  return { target: next, host: url.host, body: keepsMethod ? body : '' };
}

/** Compiles an active check. It resolves to what is wrong with an upstream, if anything is. */
export async function compileProbe(ctx: Context, config: ActiveConfig, transport: ProxyTransport) {
  const { expect_status, expect_body, port } = config;
  const target = new Target(
    config.method || 'GET',
    (config.uri || config.path || '').replace(/^\/?/, '/'),
  );
  const timeout = parseDuration(config.timeout, 5000);
  const pattern = expect_body ? await compilePattern(expect_body) : undefined;
  const standIn = config.upstream ? destinationOf(config.upstream) : undefined;
  const bodyOf = ctx.placeholders(config.body ?? '');
  const headerTemplates = Object.entries(config.headers ?? {}).flatMap(([name, values]) =>
    values.map((value) => [ctx.placeholders(name), ctx.placeholders(value)] as const),
  );

  function addressOf({ address }: Destination) {
    if (standIn || !port) return standIn?.address ?? address;
    const host = address.network.startsWith('unix') ? 'localhost' : address.host;
    return destinationOf(joinHostPort(host, port)).address;
  }

  async function judge(reply: Reply, status: number): Promise<void> {
    if (!statusFits(status, expect_status || 2)) throw new Error(`unexpected status ${status}`);
    if (!pattern) return;
    const most = config.max_size || MOST_BODY_BYTES;
    await reply.fill(most);
    if (reply.failure) throw reply.failure;
    const text = Buffer.concat(reply.take()).toString('utf8', 0, most);
    if (!pattern.test(text)) throw new Error('the body does not match what is expected');
  }

  return async (upstream: Destination): Promise<string | undefined> => {
    const scope: PlaceholderScope = {
      placeholder: (name) =>
        name === 'http.reverse_proxy.active.target_upstream' ? upstream.name : undefined,
    };
    let reply = new Reply();
    const late = new Error(`no answer within ${formatDuration(timeout)}`);
    const timer = setTimeout(() => reply.cancel(late), timeout).unref();
    try {
      const address = addressOf(upstream);
      const common = new HeaderMap();
      for (const [name, value] of headerTemplates) common.append(name(scope), value(scope));
      if (!common.has('user-agent')) common.append('User-Agent', 'tsddy');
      let question = { target, host: common.get('host') ?? hostOf(address), body: bodyOf(scope) };
      common.delete('host');
      for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
        const headers = common.clone();
        const bytes = Buffer.from(question.body);
        const body = bytes.length > 0 ? Readable.from(bytes, { objectMode: false }) : undefined;
        if (body) headers.set('Content-Length', String(bytes.length));
        const request = {
          ...question,
          address,
          headers,
          body,
          scope,
          upgrade: undefined,
          client: undefined,
        };
        const head = await reply.ask(transport, request);
        if (!head) throw reply.failure;
        const location =
          config.follow_redirects && REDIRECTS.has(head.status) && head.headers.get('location');
        if (!location) return void (await judge(reply, head.status));
        question = redirected(question, head.status, location);
        reply.cancel();
        reply = new Reply();
      }
      return 'too many redirects';
    } catch (error) {
      return explainFailure(error);
    } finally {
      clearTimeout(timer);
      reply.cancel();
    }
  };
}
