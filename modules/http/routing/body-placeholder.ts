// A placeholder cannot wait, so the body is read just before a module whose config mentions
// `{http.request.body}`. Requests that do not get there keep streaming theirs.
import type { HttpHandler, HttpMatcher, HttpRequest } from '../../../sdk/index.ts';

const MOST_BYTES = 10 * 1024 * 1024;

export function mentionsBody(config: unknown): boolean {
  if (typeof config === 'string') return config.includes('http.request.body');
  if (typeof config !== 'object' || config === null) return false;
  // Its routes are loaded one by one, and each looks after itself.
  if (Object(config).handler === 'subroute') return false;
  if (Array.isArray(config)) return config.some(mentionsBody);
  return Object.entries(config).some(([key, value]) => mentionsBody(key) || mentionsBody(value));
}

const isUnread = ({ body }: HttpRequest) => body && !body.readableDidRead && !body.destroyed;

export const handlerWithBody = (handler: HttpHandler): HttpHandler => ({
  explain: handler.explain,
  handle(request, response, next) {
    const handle = () => handler.handle(request, response, next);
    return isUnread(request) ? request.bytes(MOST_BYTES).then(handle) : handle();
  },
});

export const matcherWithBody = (matcher: HttpMatcher): HttpMatcher => ({
  match(request) {
    const match = () => matcher.match(request);
    return isUnread(request) ? request.bytes(MOST_BYTES).then(match) : match();
  },
});
