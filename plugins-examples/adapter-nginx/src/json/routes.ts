// Short ways to write the JSON of standard matchers and handlers.
import type { ModuleConfig, RouteConfig } from 'tsddy/sdk';

/** What a request has been through, kept in its variables. */
export const STATE = {
  /** One mark for each internal redirect so far. */
  hops: 'nginx.hops',
  /** Set by a rewrite that calls for a new search of the locations. */
  changed: 'nginx.changed',
  /** Set once `break` has ended the rewrites, so that the URI need not fit the location. */
  broke: 'nginx.broke',
  /** The last `if` of the location that was true. */
  branch: 'nginx.branch',
  /** Set on the way to an error page. */
  failed: 'nginx.failed',
  /** The status that an error page is sent with, unless it is to keep its own. */
  status: 'nginx.status',
  /** Set once anything has made the request an internal one. */
  internal: 'nginx.internal',
  /** Set once an `allow` has fitted, while the access rules are gone through. */
  allowed: 'nginx.allowed',
  host: 'nginx.host',
  serverName: 'nginx.server_name',
  /** A path that is about to be set. */
  target: 'nginx.target',
} as const;

export const read = (variable: string) => `{http.vars.${variable}}`;

/** Makes text stand for itself where placeholders are expanded. */
export const literal = (text: string) => text.replace(/[{}]/g, '\\$&');

export const run = (...handle: ModuleConfig[]): RouteConfig => ({ handle });
export const assign = (values: Record<string, string>) => run({ handler: 'vars', ...values });
export const invoke = (name: string) => run({ handler: 'invoke', name });
export const fail = (status: number | string) => run({ handler: 'error', status_code: status });

export const plainPage = (title: string) => ({
  handler: 'static_response',
  headers: { 'Content-Type': ['text/html'] },
  body: `<!DOCTYPE html>\n<title>${title}</title>\n<h1>${title}</h1>\n`,
});

/** Several routes as one. */
export function sequence(routes: RouteConfig[]): RouteConfig {
  const [only] = routes;
  return only && routes.length === 1 && !only.match ? only : run({ handler: 'subroute', routes });
}

/** Runs routes if a matcher set matches, or any of several. */
export const when = (match: ModuleConfig | ModuleConfig[], ...routes: RouteConfig[]) => ({
  match: [match].flat(),
  ...(routes.length > 0 && sequence(routes)),
});

export const not = (...sets: ModuleConfig[]) => ({ not: sets });
export const equals = (placeholder: string, ...values: string[]) => ({
  vars: { [placeholder]: values },
});
export const isSet = (variable: string) => not(equals(variable, ''));
export const fits = (placeholder: string, pattern: string) => ({
  vars_regexp: { [placeholder]: { pattern } },
});
export const hasMethod = (...method: string[]) => ({ method });
