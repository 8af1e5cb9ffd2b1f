// client_max_body_size.
import type { RouteConfig } from 'tsddy/sdk';
import { equals, run, STATE, when } from '../json/routes.ts';
import type { Scope } from '../scope.ts';
import { bytes } from '../syntax/units.ts';

const DEFAULT_BYTES = 1024 * 1024;

function limitOf(scope: Scope): number {
  const at = scope.one('client_max_body_size');
  return at ? bytes(at) : DEFAULT_BYTES;
}

/** For each location that a request comes to, but for an error page, which may be that of the 413. */
export const checkDeclaredSize = (scope: Scope): RouteConfig =>
  when(equals(STATE.failed, ''), run({ handler: 'nginx_body_limit', max_size: limitOf(scope) }));

/** For a body without a length, which is counted on its way to a back end. */
export const limitBody = (scope: Scope): RouteConfig =>
  run({ handler: 'request_body', max_size: limitOf(scope) });
