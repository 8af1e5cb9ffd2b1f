import { parseDuration, peekSocket, type Context } from 'tsddy/sdk';
import { remoteOf } from '../connection.ts';
import type { Layer4Connection, Layer4Handler, Layer4Matcher, Layer4Next } from '../contract.ts';
import { loadMatcherSets } from './matcher-sets.ts';
import type { RoutingConfig } from './schema.ts';
import { explainUnbuilt } from './unbuilt.ts';

/** Once this much has come, matchers get no more. */
export const MOST_MATCHING_BYTES = 16 * 1024;
const MATCHING_TIMEOUT_MS = 3000;

interface Route {
  readonly matcher: Layer4Matcher | undefined;
  readonly handlers: readonly Layer4Handler[];
}

/** What the client has sent, as soon as it is more than `known` bytes. All of it stays unread. */
const peekBeyond = ({ socket }: Layer4Connection, known: number, timeout: number) =>
  peekSocket(socket, timeout, (seen) => (seen.length > known ? { verdict: seen } : undefined));

/** The routes of a server, a subroute or a listener wrapper, as one handler. */
export async function loadRouter(ctx: Context, config: RoutingConfig) {
  const timeout = parseDuration(config.matching_timeout, MATCHING_TIMEOUT_MS);
  const routes: Route[] = [];
  for (const { match, handle } of config.routes ?? []) {
    routes.push({
      matcher: match?.length ? await loadMatcherSets(ctx, match).catch(explainUnbuilt) : undefined,
      handlers: await ctx.loadAll('layer4.handlers', handle).catch(explainUnbuilt),
    });
  }

  /**
   * The index of the first route from `start` that matches, or else the one after the last. A route
   * that cannot tell yet holds back the later ones, so how the bytes are split never changes where
   * they go. Undefined if the client does not send enough, or sends too much, to decide.
   */
  async function choose(connection: Layer4Connection, start: number) {
    const deadline = performance.now() + timeout;
    let bytes: Buffer = Buffer.alloc(0);
    let index = start;
    for (let matcher; (matcher = routes[index]?.matcher);) {
      const verdict = await matcher.match(connection, bytes);
      if (verdict) break;
      // The first datagram is all there is to see.
      if (verdict === false || (connection.datagrams && bytes.length > 0)) index++;
      else {
        if (bytes.length >= MOST_MATCHING_BYTES || !connection.socket.readable) return undefined;
        const left = Math.max(deadline - performance.now(), 1);
        const more = await peekBeyond(connection, bytes.length, left);
        if (!more) return undefined;
        bytes = more;
      }
    }
    return index;
  }

  async function route(
    connection: Layer4Connection,
    start: number,
    last: Layer4Next,
  ): Promise<void> {
    const index = await choose(connection, start);
    if (index === undefined) {
      return ctx.log.debug('matching did not finish', { remote: remoteOf(connection) });
    }
    const chain = routes[index]?.handlers.reduceRight<Layer4Next>(
      (next, handler) => async (current) => handler.handle(current, next),
      (current) => route(current, index + 1, last),
    );
    return (chain ?? last)(connection);
  }

  return (connection: Layer4Connection, next: Layer4Next): Promise<void> =>
    route(connection, 0, next);
}

export type Router = Awaited<ReturnType<typeof loadRouter>>;
