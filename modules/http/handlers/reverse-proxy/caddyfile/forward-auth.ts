import {
  canonicalHeaderName,
  type CaddyfileLine,
  type RouteConfig,
} from '../../../../../sdk/index.ts';
import type { ProxyConfig } from '../schema.ts';
import { parseProxy } from './reverse-proxy.ts';

/** The client's own header goes first, so that the back end gets the gateway's value or none. */
function copyRoutes(from: string, to: string): RouteConfig[] {
  const name = canonicalHeaderName(to);
  const value = `{http.reverse_proxy.header.${canonicalHeaderName(from)}}`;
  return [
    { handle: [{ handler: 'headers', request: { delete: [name] } }] },
    {
      match: [{ not: [{ vars: { [value]: [''] } }] }],
      handle: [{ handler: 'headers', request: { set: { [name]: [value] } } }],
    },
  ];
}

export function parseForwardAuth(line: CaddyfileLine): ProxyConfig {
  const copies = new Map<string, string>();
  const granted: RouteConfig[] = [{ handle: [{ handler: 'vars' }] }];
  const rewrite: { method: string; uri?: string } = { method: 'GET' };
  const set = {
    'X-Forwarded-Method': ['{http.request.method}'],
    'X-Forwarded-Uri': ['{http.request.uri}'],
  };
  const config = parseProxy(
    line,
    {
      uri(each) {
        if (rewrite.uri) each.warn('the uri is given twice; the last one is used');
        rewrite.uri = each.arg('URI');
      },
      copy_headers(each) {
        const names = [...each.args(), ...each.block().flatMap((row) => row.unshift().args())];
        if (names.length === 0) throw each.error('copy_headers needs the name of a header');
        for (const [from = '', to = from] of names.map((name) => name.split('>')))
          copies.set(from, to);
      },
    },
    {
      headers: { request: { set } },
      rewrite,
      handle_response: [{ match: { status_code: [2] }, routes: granted }],
    },
  );
  if (!rewrite.uri) throw line.error('forward_auth needs the subdirective "uri"');
  for (const from of [...copies.keys()].sort())
    granted.push(...copyRoutes(from, copies.get(from) ?? from));
  return config;
}
