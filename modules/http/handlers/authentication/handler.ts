import {
  defineModule,
  field,
  HttpError,
  messageOf,
  type AuthenticatedUser,
  type AuthenticationResult,
  type CaddyfileLine,
  type HttpRequest,
  type HttpResponse,
  type MaybePromise,
  type Next,
} from '../../../../sdk/index.ts';
import { withoutEmpty } from '../zero-values.ts';

function parseBasicAuth(line: CaddyfileLine) {
  if (line.name === 'basicauth') line.warn('basicauth is now called basic_auth');
  const algorithm = line.optionalArg() ?? 'bcrypt';
  const realm = line.optionalArg();
  const accounts = line.block().map((each) => ({
    username: each.name,
    password: each.arg('password hash'),
  }));
  const basic = withoutEmpty({ hash: { algorithm }, accounts, realm, hash_cache: {} });
  return { providers: { http_basic: basic } };
}

function setUser(request: HttpRequest, role: string, { id, metadata }: AuthenticatedUser): void {
  for (const [key, value] of Object.entries({ ...metadata, id })) {
    request.setPlaceholder(`http.auth.${role}.${key}`, value);
  }
}

function addHeaders(response: HttpResponse, { headers = {} }: AuthenticationResult): void {
  for (const [name, values] of Object.entries(headers)) {
    for (const value of [values].flat()) response.headers.append(name, value);
  }
}

function refuse(
  request: HttpRequest,
  response: HttpResponse,
  results: readonly AuthenticationResult[],
) {
  for (const result of results) {
    addHeaders(response, result);
    if (result.candidate) setUser(request, 'candidate', result.candidate);
  }
  const location = results.find(({ redirect }) => redirect)?.redirect;
  if (!location) throw new HttpError(401, 'not authenticated');
  response.status = 302;
  response.headers.set('Location', location);
  response.end();
}

export default defineModule({
  id: 'http.handlers.authentication',
  description: 'Lets a request pass only if a provider knows its user.',
  schema: field.object({
    providers: field.moduleMap('http.authentication.providers', 'Asked in order until one agrees.'),
  }),
  caddyfile: [
    { directive: 'basic_auth', parse: parseBasicAuth },
    { directive: 'basicauth', parse: parseBasicAuth },
  ],
  async provision(config, ctx) {
    const providers = await ctx.loadMap('http.authentication.providers', config.providers);
    const inOrder = [...providers];

    function failed(request: HttpRequest, name: string, error: unknown): AuthenticationResult {
      if (error instanceof HttpError) throw error;
      ctx.log.error('an authentication provider failed', { provider: name, error });
      request.setPlaceholder(`http.auth.${name}.error`, messageOf(error));
      return {};
    }

    /** Asks the first provider that has not refused yet. Waits only for one that waits. */
    function ask(
      request: HttpRequest,
      response: HttpResponse,
      next: Next,
      refusals: readonly AuthenticationResult[] = [],
    ): MaybePromise<void> {
      const entry = inOrder[refusals.length];
      if (!entry) return refuse(request, response, refusals);
      const [name, provider] = entry;
      const decide = (result: AuthenticationResult) => {
        if (!result.user) return ask(request, response, next, [...refusals, result]);
        addHeaders(response, result);
        setUser(request, 'user', result.user);
        return next();
      };
      let result;
      try {
        result = provider.authenticate(request);
      } catch (error) {
        result = failed(request, name, error);
      }
      if (!(result instanceof Promise)) return decide(result);
      return result.catch((error: unknown) => failed(request, name, error)).then(decide);
    }
    return { explain: 'pass', handle: (request, response, next) => ask(request, response, next) };
  },
});
