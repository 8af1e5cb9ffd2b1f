import {
  defineModule,
  field,
  type BodySink,
  type CaddyfileLine,
  type HttpHandler,
  type HttpRequest,
  type HttpResponse,
} from '../../../../sdk/index.ts';
import { withoutEmpty } from '../zero-values.ts';
import { HeldBody } from './held-body.ts';
import {
  isResponseHandlerLine,
  loadResponseHandlers,
  parseResponseHandlers,
  responseHandlersSchema,
} from './response-handlers.ts';

const DESCRIBES_BODY = /^(?:content-(?:length|encoding|range)|accept-ranges|etag|last-modified)$/i;
const HEADER_PLACEHOLDER = 'http.intercept.header.';
const NOWHERE: BodySink = { write: () => true, end: () => undefined };

function parseIntercept(line: CaddyfileLine) {
  const lines = line.block();
  const unknown = lines.find((each) => !isResponseHandlerLine(each));
  if (unknown) {
    const hint = 'use @name, replace_status or handle_response';
    throw unknown.error(`unknown subdirective "${unknown.name}"`, hint);
  }
  return withoutEmpty({ handle_response: parseResponseHandlers(lines) });
}

function setPlaceholders(request: HttpRequest, response: HttpResponse): void {
  const headers = response.headers.clone();
  request.setPlaceholder('http.intercept.status_code', response.status);
  request.providePlaceholders((name) =>
    name.startsWith(HEADER_PLACEHOLDER)
      ? headers.getAll(name.slice(HEADER_PLACEHOLDER.length)).join(',')
      : undefined,
  );
}

/**
 * Runs the routes, and tells whether they have replaced the body. As in Caddy, the first one is sent
 * after all if they give none.
 */
async function answerInstead(
  routes: HttpHandler,
  request: HttpRequest,
  response: HttpResponse,
  first: { status: number; body: HeldBody },
): Promise<boolean> {
  // The first response is still starting.
  await Promise.resolve();
  const { headers } = response;
  const ofFirstBody = [...headers].filter(([name]) => DESCRIBES_BODY.test(name));
  headers.deleteWhere((name) => DESCRIBES_BODY.test(name));
  response.status = 200;
  let hasBody = false;
  const answer = response.wrap(({ file }) => {
    hasBody = file !== undefined || headers.get('content-length') !== '0';
    if (!hasBody) return NOWHERE;
    return first.body.discard();
  });
  await routes.handle(request, answer, () => undefined);
  if (hasBody || response.ended) {
    answer.end();
    return true;
  }

  headers.delete('content-length');
  for (const [name, value] of ofFirstBody) if (!headers.has(name)) headers.set(name, value);
  response.status = answer.started ? answer.status : first.status;
  first.body.release();
  return false;
}

export default defineModule({
  id: 'http.handlers.intercept',
  deferrable: true,
  description: 'Changes or replaces what later handlers answer, by its status and headers.',
  schema: field.object({ handle_response: responseHandlersSchema }),
  caddyfile: { directive: 'intercept', parse: parseIntercept },
  async provision(config, ctx) {
    const find = await loadResponseHandlers(ctx, config.handle_response);
    return {
      explain: 'run',
      async handle(request, response, next) {
        const failed = Promise.withResolvers<never>();
        let answering: Promise<boolean> | undefined;
        const watched = response.wrap((first) => {
          const handler = first.status === 101 ? undefined : find(first.status, first.headers);
          if (!handler) return undefined;
          setPlaceholders(request, first);
          if (handler.status) first.status = handler.status(request);
          if (!handler.routes) return undefined;
          const held = { status: first.status, body: new HeldBody(response) };
          answering = answerInstead(handler.routes, request, response, held);
          answering.catch(failed.reject);
          return held.body;
        });
        const writing = async () => {
          await next(watched);
          if (watched.started) watched.end();
        };
        try {
          // A writer that is held would otherwise wait for ever on routes that have failed.
          await Promise.race([failed.promise, writing()]);
        } catch (error) {
          // What goes wrong with a body that has been replaced is of no concern to the client.
          if (!(await answering)) throw error;
        }
        await answering;
      },
    };
  },
});
