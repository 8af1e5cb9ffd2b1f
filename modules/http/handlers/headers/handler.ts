import {
  canonicalHeaderName,
  compileResponseMatcher,
  defineModule,
  field,
  parseResponseMatcher,
  responseMatcherSchema,
  type CaddyfileLine,
  type ConfigOf,
  type RouteConfig,
} from '../../../../sdk/index.ts';
import {
  compileHeaderOperations,
  headerOperationsSchema,
  parseHeaderOperation,
} from './operations.ts';

const responseSchema = field.object(
  {
    ...headerOperationsSchema.properties,
    require: responseMatcherSchema,
    deferred: field.boolean('Waits until the response starts, as `require` does too.'),
  },
  'Changes to the headers of the response.',
);

type ResponseConfig = ConfigOf<typeof responseSchema>;

function parseChange(line: CaddyfileLine, written: string, into: ResponseConfig): void {
  if (written.startsWith('?')) {
    const name = written.slice(1).replace(/:$/, '');
    ((into.require ??= {}).headers ??= {})[name] = null;
    (into.set ??= {})[canonicalHeaderName(name)] = [line.optionalArg() ?? ''];
    return;
  }
  parseHeaderOperation(line, into, written);
  if (/^[->]/.test(written)) into.deferred = true;
}

const FIELD = /^[?>]?[\w!#$%&'*+.^`|~-]+:?$/;

/** Caddy loads a line whose quotes are missing or misplaced, so such a line only gives a warning. */
function parseLeniently(line: CaddyfileLine, written: string, into: ResponseConfig): void {
  if (!FIELD.test(written) && !written.includes('{')) {
    line.warn(`"${written}" is not a header name, so this line has no effect`);
    line.args();
    return;
  }
  parseChange(line, written, into);
  if (line.remaining === 0) return;
  line.warn(`"${line.args().join(' ')}" has no effect; put a value that has spaces in quotes`);
}

function parseHeader(line: CaddyfileLine): RouteConfig[] {
  const match = line.matcher();
  // Defaults get a handler of their own, so that their condition holds back nothing else.
  const [changes, defaults]: [ResponseConfig, ResponseConfig] = [{}, {}];
  const inline = line.optionalArg();
  if (inline !== undefined) parseLeniently(line, inline, changes);
  for (const each of line.block()) {
    if (each.name === 'defer') changes.deferred = true;
    else if (each.name === 'match') changes.require = parseResponseMatcher(each);
    else if (inline !== undefined) {
      throw each.error('headers are given both on the line and in its block');
    } else parseLeniently(each, each.name, each.name.startsWith('?') ? defaults : changes);
  }
  return [changes, defaults]
    .filter((response) => Object.keys(response).length > 0)
    .map((response) => ({ ...(match && { match }), handle: [{ handler: 'headers', response }] }));
}

export default defineModule({
  id: 'http.handlers.headers',
  stateless: true,
  description: 'Changes the headers of the request and of the response.',
  schema: field.object({
    request: { ...headerOperationsSchema, description: 'Changes to the headers of the request.' },
    response: responseSchema,
  }),
  caddyfile: [
    { directive: 'header', routes: parseHeader },
    { directive: 'request_header', parse: (line) => ({ request: parseHeaderOperation(line) }) },
  ],
  async provision(config, ctx) {
    const ofRequest = await compileHeaderOperations(ctx, config.request);
    const ofResponse = await compileHeaderOperations(ctx, config.response);
    const waits = config.response?.deferred || config.response?.require;
    const applies = compileResponseMatcher(config.response?.require);
    return {
      explain: 'run',
      handle(request, response, next) {
        ofRequest.applyToRequest(request);
        if (!waits) {
          ofResponse.apply(response.headers, request);
          return next();
        }
        return next(
          response.wrap(({ status, headers }) => {
            if (applies(status, headers)) ofResponse.apply(headers, request);
          }),
        );
      },
    };
  },
});
