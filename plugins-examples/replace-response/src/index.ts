import {
  compilePattern,
  compileResponseMatcher,
  defineModule,
  definePlugin,
  field,
  messageOf,
  ownerOf,
  parseResponseMatcher,
  quoteReplacement,
  responseMatcherSchema,
  type CaddyfileLine,
  type ConfigOf,
  type Context,
  type HttpRequest,
  type HttpResponse,
} from 'tsddy/sdk';
import { transformHandler } from 'tsddy/sdk/handlers';
import { MOST_BUFFERED_BYTES, replaceInStream, replaceInWhole, type Rule } from './replace.ts';

const replacement = field.object({
  search: field.string('Text to find. It may have placeholders.'),
  search_regexp: field.string("A regular expression in Go's syntax, in place of `search`."),
  replace: field.string(
    'What takes its place. It may have placeholders, and for a regular expression `$1` or `${name}`.',
  ),
});

const schema = field.object({
  replacements: field.list(replacement, 'Each is applied to the result of the one before it.'),
  stream: field.boolean('Sends the body as it comes, without Content-Length and ETag.'),
  match: responseMatcherSchema,
});

type Config = ConfigOf<typeof schema>;

/** `stream`, or `[re] <search> <replace>` */
function parseRule(line: CaddyfileLine, config: Config): void {
  const first = line.arg();
  if (first === 'stream') {
    if (config.stream) throw line.error('stream is given twice');
    config.stream = true;
    return;
  }
  const search = first === 're' ? { search_regexp: line.arg('pattern') } : { search: first };
  (config.replacements ??= []).push({ ...search, replace: line.arg('replacement') });
}

function parse(line: CaddyfileLine): Config {
  const config: Config = {};
  if (line.remaining > 0) parseRule(line, config);
  for (const each of line.block()) {
    if (each.name !== 'match') parseRule(each.unshift(), config);
    else if (config.match) throw each.error('match is given twice');
    else config.match = parseResponseMatcher(each);
  }
  return config;
}

/** Makes what a client sent stay text in a body of this type. */
function escapeFor(type: string): (text: string) => string {
  if (/^[^;]*json/i.test(type)) return (text) => JSON.stringify(text).slice(1, -1);
  if (/^[^;]*(java|ecma)script/i.test(type)) {
    // It holds within each of the three kinds of quotes.
    const code = (sign: string) => `\\u${sign.charCodeAt(0).toString(16).padStart(4, '0')}`;
    return (text) => text.replace(/[\0-\x1f"'`$\\]/g, code);
  }
  if (!/^[^;]*(html|xml)|^$/i.test(type)) return (text) => text;
  return (text) => text.replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

async function compileRule(written: ConfigOf<typeof replacement>, index: number, ctx: Context) {
  const { search = '', search_regexp: source, replace = '' } = written;
  if (!search === !source) {
    throw ctx.error('give either "search" or "search_regexp"', 'replacements', index);
  }
  const pattern = source
    ? await compilePattern(source).catch((error: unknown) => {
        throw ctx.error(messageOf(error), 'replacements', index, 'search_regexp');
      })
    : undefined;
  const searchFor = ctx.placeholders(search);
  /** Of the response that the replacement is being worked out for. */
  let type = '';
  const replacementFor = ctx.placeholders(replace, {
    escape(value, name) {
      const text = /^http\.(request|regexp)\./.test(name) ? escapeFor(type)(value) : value;
      return pattern ? quoteReplacement(text) : text;
    },
  });
  return (request: HttpRequest, response: HttpResponse): Rule => {
    type = response.headers.get('content-type') ?? '';
    return { search: pattern ?? searchFor(request), replacement: replacementFor(request) };
  };
}

const replaceResponse = defineModule({
  id: 'http.handlers.replace_response',
  description: 'Replaces text and regular expressions in the bodies of responses.',
  schema,
  caddyfile: { directive: 'replace', order: { after: 'encode' }, parse },

  async provision({ replacements = [], stream: isStreamed, match }, ctx) {
    if (replacements.length === 0) throw ctx.error('there is nothing to replace');
    const rules = await Promise.all(replacements.map((each, at) => compileRule(each, at, ctx)));
    const matches = compileResponseMatcher(match);
    const rulesFor = (request: HttpRequest, response: HttpResponse) =>
      rules.map((rule) => rule(request, response)).filter(({ search }) => search !== '');

    const when = ({ status, headers }: HttpResponse) => matches(status, headers);
    function stream(body: AsyncIterable<Buffer>, request: HttpRequest, response: HttpResponse) {
      const hasEvents = /^text\/event-stream/i.test(response.headers.get('content-type') ?? '');
      const options = { owner: ownerOf(request), hasEvents };
      return replaceInStream(body, rulesFor(request, response), options);
    }
    if (isStreamed) return transformHandler({ when, stream });
    return transformHandler({
      when,
      stream,
      limit: MOST_BUFFERED_BYTES,
      whole: (body, request, response) =>
        replaceInWhole(body, rulesFor(request, response), ownerOf(request)),
    });
  },
});

export default definePlugin({ modules: [replaceResponse] });
