import {
  defineModule,
  field,
  HttpError,
  type CaddyfileLine,
  type Context,
  type HttpRequest,
  type WrittenConfigOf,
} from '../../../sdk/index.ts';
import { quotingScope } from '../files/pending-templates.ts';
import { statusValue } from './zero-values.ts';

const schema = field.object({
  status_code: {
    type: ['integer', 'string'],
    description: "The status, or a placeholder. 200 by default; in error routes, the error's.",
  },
  headers: field.map(field.strings('Values.'), 'Headers to set. Placeholders are allowed.'),
  body: field.string('The body. Placeholders are allowed.'),
  close: field.boolean('Closes the connection after the response.'),
  abort: field.boolean('Cuts the connection or stream without any response.'),
});

type Config = WrittenConfigOf<typeof schema>;

function parseRespond(line: CaddyfileLine): Config {
  const config: Config = {};
  const first = line.hasBlock ? line.optionalArg() : line.arg('body or status');
  const second = line.optionalArg();
  if (second !== undefined) config.status_code = statusValue(second);
  if (second === undefined && first !== undefined && /^\d{3}$/.test(first)) {
    config.status_code = Number(first);
  } else if (first) config.body = first;
  const body = (each: CaddyfileLine) => {
    if (config.body !== undefined) throw each.error('the body is given twice');
    config.body = each.arg('body');
  };
  return line.options(field.object({ close: schema.properties.close }), { body }, config);
}

const escapeHtml = (text: string) => text.replace(/[&<>"']/g, (c) => `&#${c.charCodeAt(0)};`);

function redirectPage(to: string): string {
  const target = escapeHtml(to);
  return `<!DOCTYPE html>
<meta charset="utf-8">
<meta http-equiv="refresh" content="0; url=${target}">
<title>Redirecting</title>
<p>This page has moved to <a href="${target}">${target}</a>.</p>
`;
}

function parseRedir(line: CaddyfileLine): Config {
  const to = line.arg('target');
  if (line.remaining === 0 && /^(3\d\d|permanent|temporary|html)$/.test(to)) {
    line.warn(
      `this redirects to "${to}", because the path was taken for a matcher; put * before it`,
    );
  }
  const code = line.optionalArg() ?? 'temporary';
  if (code === 'html') {
    const headers = { 'Content-Type': ['text/html; charset=utf-8'] };
    return { status_code: 200, headers, body: redirectPage(to) };
  }
  const status = code === 'permanent' ? 301 : code === 'temporary' ? 302 : statusValue(code);
  if (!/^(3\d\d|401|\{.*\})$/.test(String(status))) {
    const hint = 'use a 3xx status, 401, permanent, temporary or html';
    throw line.error(`"${code}" is not a redirect code`, hint);
  }
  return { status_code: status, headers: { Location: [to] } };
}

function isJson(text: string): boolean {
  // As in Caddy, an empty object or list is plain text.
  if (!/^\s*[{[]/.test(text) || text.trim().length <= 2) return false;
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

const typeOf = (body: string) => (isJson(body) ? 'application/json' : 'text/plain; charset=utf-8');

const isStatus = (text: string) => /^[1-9]\d\d$/.test(text) && text !== '101';

/** A target that is written as a path: it starts with one slash, or with the request's own path. */
const LOCAL_TARGET = /^(\/(?![/\\])|\{http\.request\.(orig_)?uri(\.path(\.dir)?)?\})/;

/** A client must not turn a redirect within the site into one to `//another.host`. */
function headerValue(ctx: Context, name: string, text: string): (request: HttpRequest) => string {
  const value = ctx.placeholders(text, { unknown: 'empty' });
  if (name.toLowerCase() !== 'location' || !LOCAL_TARGET.test(text)) return value;
  return (request) => value(request).replace(/^[/\\][/\\\t]+/, '/');
}

export default defineModule({
  id: 'http.handlers.static_response',
  stateless: true,
  description: 'Answers with a fixed status, headers and body.',
  schema,
  caddyfile: [
    { directive: 'respond', parse: parseRespond },
    { directive: 'redir', parse: parseRedir },
    { directive: 'abort', parse: () => ({ abort: true }) },
  ],
  provision(config, ctx) {
    if (config.abort) return { explain: 'run', handle: (_, response) => response.abort() };
    const status = ctx.placeholders(String(config.status_code || ''), { unknown: 'empty' });
    if (status.names.length === 0 && status() !== '' && !isStatus(status())) {
      throw ctx.error(`"${status()}" is not a status`, 'status_code');
    }
    const headers = Object.entries(config.headers ?? {}).map(([name, values]) => ({
      name: ctx.placeholders(name, { unknown: 'empty' }),
      values: values.map((value) => headerValue(ctx, name, value)),
    }));
    // What a client sent must stay text in a page, as that of `redir <to> html` is.
    const isPage = config.headers?.['Content-Type']?.[0]?.startsWith('text/html');
    const escape = (value: string, name: string) =>
      name.startsWith('http.request.') ? escapeHtml(value) : value;
    const body = ctx.placeholders(config.body ?? '', isPage ? { escape } : {});
    const fixedType = body.names.length === 0 ? typeOf(body()) : undefined;

    return {
      explain: 'run',
      handle(request, response, next) {
        const written = status(request);
        if (written !== '' && !isStatus(written)) {
          throw new HttpError(500, `"${written}" is not a status`);
        }
        for (const { name, values } of headers) {
          response.headers.set(
            name(request),
            values.map((value) => value(request)),
          );
        }
        const code = written === '' ? (request.error?.status ?? 200) : Number(written);
        if (code < 200) {
          response.inform(code, response.headers);
          return next();
        }
        if (config.close) response.headers.set('Connection', 'close');
        const text = body(request);
        if (text !== '' && !response.headers.has('content-type')) {
          response.headers.append('Content-Type', fixedType ?? typeOf(text));
        }
        response.status = code;
        const scope =
          !fixedType && quotingScope(request, response.headers.get('content-type') ?? '');
        return response.end(scope ? body(scope) : text);
      },
    };
  },
});
