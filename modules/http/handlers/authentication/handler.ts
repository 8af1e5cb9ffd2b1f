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

function refuse(request: HttpRequest, response: HttpResponse, results: AuthenticationResult[]) {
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
    return {
      explain: 'pass',
      async handle(request, response, next) {
        const refusals: AuthenticationResult[] = [];
        for (const [name, provider] of providers) {
          let result: AuthenticationResult = {};
          try {
            result = await provider.authenticate(request);
          } catch (error) {
            if (error instanceof HttpError) throw error;
            ctx.log.error('an authentication provider failed', { provider: name, error });
            request.setPlaceholder(`http.auth.${name}.error`, messageOf(error));
          }
          if (result.user) {
            addHeaders(response, result);
            setUser(request, 'user', result.user);
            return next();
          }
          refusals.push(result);
        }
        return refuse(request, response, refusals);
      },
    };
  },
});
