// `authorize`: finds the token, asks the access list, and tells the back end who the user is.
import {
  HttpError,
  type AuthenticatedUser,
  type AuthenticationProvider,
  type AuthenticationResult,
  type Context,
  type HeaderMap,
  type HttpRequest,
  type RequestTarget,
} from 'tsddy/sdk';
import type { PolicyConfig } from './config.ts';
import { cookiesNamed, MOST_TOKENS } from './cookies.ts';
import { originOf } from './return-address.ts';
import {
  claimAt,
  compileAccessList,
  compileMatch,
  fieldNamed,
  textsOf,
  type Claims,
} from './rules.ts';
import type { Verifier } from './sessions.ts';

export interface TokenSource {
  readonly cookieNames: readonly string[];
  /** Those in `Authorization: NAME=TOKEN` and in the query. */
  readonly tokenNames: readonly string[];
  verifier(): Verifier;
}

const CLAIM_HEADERS = [
  { header: 'X-Token-Subject', field: 'sub' },
  { header: 'X-Token-User-Name', field: 'name' },
  { header: 'X-Token-User-Email', field: 'email' },
  { header: 'X-Token-User-Roles', field: 'roles' },
];

/** CGI and its heirs read `X_Token.Subject` as `X-Token-Subject`. */
const plainName = (name: string) =>
  name
    .trim()
    .toLowerCase()
    .replace(/[^a-z\d]/g, '-');
const isClaimHeader = (name: string) => /^x-token-(subject$|user-)/.test(name);
/** Some frameworks serve the path, or use the method, that one of these names. */
const PATH_OVERRIDES = ['x-original-url', 'x-rewrite-url'];
const METHOD_OVERRIDES = ['x-http-method-override', 'x-http-method', 'x-method-override'];

/** The headers that a policy has cleaned already, so that a second one keeps what the first has set. */
const cleaned = new WeakSet<HeaderMap>();

function removeHeaders(request: HttpRequest, isOurs: (name: string) => boolean): void {
  const { headers, body } = request;
  const clean = (fields: HeaderMap) => fields.deleteWhere((name) => isOurs(plainName(name)));
  clean(headers);
  if (body) {
    clean(request.trailers);
    body.prependOnceListener('end', () => clean(request.trailers));
  }
  // A proxy drops the headers that Connection names.
  const options = headers.getAll('connection').flatMap((value) => value.split(','));
  const others = options.filter((name) => !isOurs(plainName(name)));
  if (others.length < options.length)
    headers.set(
      'Connection',
      others.map((name) => name.trim()),
    );
}

/** An item that holds the separator is left out, since the back end would read it as two. */
function claimText(claims: Claims, field: string): string {
  const name = fieldNamed(field);
  const value = claimAt(claims, ...name.split('|'));
  if (!Array.isArray(value)) return typeof value === 'object' ? '' : String(value ?? '');
  if (name === 'roles')
    return textsOf(value)
      .filter((role) => !/[\s\p{Cc},]/u.test(role))
      .join(' ');
  return textsOf(value)
    .filter((item) => !item.includes(','))
    .join(', ');
}

/**
 * Whether all servers read a path alike. They differ on dot segments, doubled and escaped slashes,
 * backslashes, parameters, a second round of decoding, the dots and spaces that Windows drops,
 * bytes that are no UTF-8, and signs that Unicode folds into a dot segment.
 */
const isPlain = ({ path, rawPath }: RequestTarget) =>
  path.startsWith('/') &&
  !/[\\;?#\p{Cc}\p{Cs}\ufffd]|\/\/|[.\s](\/|$)|%u?[\da-f]{2}|::\$/iu.test(path) &&
  !/[/\\]\.\.?([/\\]|$)/.test(path.normalize('NFKC')) &&
  !/%2f/i.test(rawPath);

/** The method, and those that the back end may take in its place. */
function methodsOf({ method, headers }: HttpRequest): string[] {
  const overrides = [...headers].flatMap(([name, value]) =>
    METHOD_OVERRIDES.includes(plainName(name)) ? value.split(',') : [],
  );
  if (overrides.length > METHOD_OVERRIDES.length)
    throw new HttpError(400, 'the request names too many methods');
  return [...new Set(textsOf([method, ...overrides].map((each) => each.trim().toUpperCase())))];
}

function userOf(claims: Claims, identityField = 'email'): AuthenticatedUser {
  const text = (field: string) => claimText(claims, field);
  const metadata: Record<string, string> = {
    claim_id: text('jti'),
    username: text('userinfo|preferred_username'),
  };
  for (const key of ['sub', 'email', 'name', 'issuer', 'origin', 'realm', 'roles'])
    metadata[key] = text(key);
  return { id: text(identityField) || text('sub'), metadata };
}

export async function compilePolicy(
  config: PolicyConfig,
  source: TokenSource,
  ctx: Context,
): Promise<AuthenticationProvider> {
  const accessList = await compileAccessList(config, ctx);
  const bypasses = await Promise.all(
    (config.bypass_configs ?? []).map(({ match_type, uri }) => compileMatch(match_type, uri)),
  );
  const injected = [
    ...(config.pass_claims_with_headers ? CLAIM_HEADERS : []),
    ...(config.header_injection_configs ?? []),
  ];
  const removedNames = new Set([
    ...injected.map(({ header }) => plainName(header)),
    ...(accessList.readsPaths || bypasses.length > 0 ? PATH_OVERRIDES : []),
  ]);
  const { cookieNames, tokenNames } = source;
  const prefixes = tokenNames.map((name) => `${name}=`);
  const nobody = { user: userOf({}) };

  function tokensInHeader(value: string): string[] {
    if (/^bearer /i.test(value))
      return config.validate_bearer_header ? [value.slice(7).trim()] : [];
    return prefixes.flatMap((prefix) =>
      value.startsWith(prefix) ? value.slice(prefix.length) : [],
    );
  }
  const finders = {
    cookie: (request: HttpRequest) => cookieNames.flatMap((name) => cookiesNamed(request, name)),
    header: ({ headers }: HttpRequest) => headers.getAll('authorization').flatMap(tokensInHeader),
    query: ({ query }: HttpRequest) => tokenNames.flatMap((name) => query.getAll(name)),
  };
  const places = config.allowed_token_sources ?? ['cookie', 'header'];

  function stripTokens(request: HttpRequest): void {
    const { headers } = request;
    const without = (names: readonly string[], pairs: string[]) =>
      pairs
        .map((pair) => pair.trim())
        .filter((pair) => pair && !names.some((name) => pair.startsWith(`${name}=`)));
    const cookies = without(
      cookieNames,
      headers.getAll('cookie').flatMap((value) => value.split(';')),
    );
    headers.set('Cookie', cookies.length > 0 ? cookies.join('; ') : []);
    if (places.includes('header') && finders.header(request).length > 0)
      headers.delete('authorization');
    if (places.includes('query'))
      request.rawQuery = without(tokenNames, request.rawQuery.split('&')).join('&');
  }

  function toPortal(request: HttpRequest): AuthenticationResult {
    const headers = { 'Cache-Control': 'no-store' };
    if (config.disable_auth_redirect) {
      return config.validate_bearer_header ? { headers: { 'WWW-Authenticate': 'Bearer' } } : {};
    }
    const { auth_url_path: portal, auth_redirect_query_param: parameter } = config;
    if (config.disable_auth_redirect_query) return { headers, redirect: portal };
    const query = new URLSearchParams([[parameter, originOf(request) + request.original.uri]]);
    return { headers, redirect: `${portal}${portal.includes('?') ? '&' : '?'}${query}` };
  }

  function decide(request: HttpRequest, claims: Claims | undefined): AuthenticationResult {
    if (!claims) return toPortal(request);
    const { path, original } = request;
    if (accessList.readsPaths && !(isPlain(request) && isPlain(original))) {
      throw new HttpError(
        400,
        'the policy has rules on paths, and this path can be read in several ways',
      );
    }
    const user = userOf(claims, config.user_identity_field);
    const allows = (method: string) =>
      accessList.allows({ claims, method, path, originalPath: original.path });
    if (!(accessList.readsMethods ? methodsOf(request) : [request.method]).every(allows)) {
      const redirect = config.forbidden_url?.replace(
        /\{(?:(url)|uri|http\.request\.uri)\}/g,
        (_, isWhole) => (isWhole ? originOf(request) : '') + original.uri,
      );
      if (redirect) return { candidate: user, redirect };
      throw new HttpError(403, `the policy ${config.name} does not allow ${user.id}`);
    }
    for (const { header, field } of injected) {
      const value = claimText(claims, field);
      if (value !== '') request.headers.set(header, value);
    }
    return { user };
  }

  return {
    authenticate(request) {
      const { headers } = request;
      const tokens = places.flatMap((place) => finders[place](request)).slice(0, MOST_TOKENS);
      const isFirst = !cleaned.has(headers);
      cleaned.add(headers);
      removeHeaders(request, (name) => removedNames.has(name) || (isFirst && isClaimHeader(name)));
      if (config.strip_token_enabled) stripTokens(request);
      if (
        bypasses.some((fits) => fits(request.path)) &&
        isPlain(request) &&
        isPlain(request.original)
      ) {
        return nobody;
      }
      const claims = source.verifier().verify(tokens);
      return claims instanceof Promise
        ? claims.then((found) => decide(request, found))
        : decide(request, claims);
    },
  };
}
