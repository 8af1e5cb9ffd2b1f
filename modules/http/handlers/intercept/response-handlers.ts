// `handle_response` and `replace_status`, as `intercept` and `reverse_proxy` both have them.
import {
  compileResponseMatcher,
  didYouMean,
  field,
  parseResponseMatcher,
  responseMatcherSchema,
  type CaddyfileLine,
  type ConfigOf,
  type Context,
  type HeaderMap,
  type HttpHandler,
  type PlaceholderScope,
  type ResponseMatcherConfig,
} from '../../../../sdk/index.ts';
import { compileStatus } from '../status.ts';
import { statusValue, withoutEmpty } from '../zero-values.ts';

export const responseHandlersSchema = field.list(
  field.object({
    match: responseMatcherSchema,
    status_code: {
      type: ['integer', 'string'],
      description: 'A status, or a placeholder, to send the response with instead of its own.',
    },
    routes: field.routes('Routes that answer instead.'),
  }),
  'What to do with a response. The first that matches applies.',
);

export type ResponseHandlersConfig = ConfigOf<typeof responseHandlersSchema>;

/** What to do with a response that has matched. */
export interface ResponseHandler {
  readonly status: ((scope: PlaceholderScope) => number) | undefined;
  readonly routes: HttpHandler | undefined;
}

/** Whether a line of a block is one that `parseResponseHandlers` reads. */
export const isResponseHandlerLine = ({ name }: CaddyfileLine): boolean =>
  name.startsWith('@') || name === 'handle_response' || name === 'replace_status';

/** Reads `@name`, `replace_status` and `handle_response` among the lines, and leaves the others. */
export function parseResponseHandlers(lines: readonly CaddyfileLine[]): ResponseHandlersConfig {
  const matchers = new Map<string, ResponseMatcherConfig>();
  for (const line of lines.filter(({ name }) => name.startsWith('@'))) {
    const { name } = line;
    if (matchers.has(name)) throw line.error(`the response matcher ${name} is defined twice`);
    matchers.set(name, parseResponseMatcher(line));
  }
  const matchOf = (line: CaddyfileLine) => {
    const name = line.arg();
    const match = matchers.get(name);
    if (match) return { match };
    const hint = didYouMean(name, matchers.keys()) ?? 'define it here, like "@gone status 404"';
    throw line.error(`unknown response matcher "${name}"`, hint);
  };

  const named = (name: string) => lines.filter((line) => line.name === name);
  const handlers: ResponseHandlersConfig = [
    ...named('replace_status').map((line) => ({
      ...(line.remaining > 1 && matchOf(line)),
      status_code: statusValue(line.arg('status')),
    })),
    ...named('handle_response').map((line) => ({
      ...(line.remaining > 0 && matchOf(line)),
      ...withoutEmpty({ routes: line.routes() }),
    })),
  ];
  // One without a matcher would hide all that follow it.
  return handlers.sort((a, b) => Number(!a.match) - Number(!b.match));
}

/** Gives a function that finds the first handler that matches a response. */
export async function loadResponseHandlers(
  ctx: Context,
  configs: ResponseHandlersConfig = [],
): Promise<(status: number, headers: HeaderMap) => ResponseHandler | undefined> {
  const handlers: (ResponseHandler & { matches(status: number, headers: HeaderMap): boolean })[] =
    [];
  for (const { match, status_code: status, routes } of configs) {
    handlers.push({
      matches: compileResponseMatcher(match),
      status: status ? compileStatus(ctx, status) : undefined,
      routes: routes && (await ctx.load('http.handlers', { handler: 'subroute', routes })),
    });
  }
  return (status, headers) => handlers.find(({ matches }) => matches(status, headers));
}
