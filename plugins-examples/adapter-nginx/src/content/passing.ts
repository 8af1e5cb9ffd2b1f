// What proxy_pass and fastcgi_pass have in common.
import { canonicalHeaderName, type ModuleConfig, type RouteConfig } from 'tsddy/sdk';
import { equals, fail, fits, literal, run, when } from '../json/routes.ts';
import type { Site } from '../json/site.ts';
import { template, type Place } from '../json/variables.ts';
import { limitBody } from '../phases/body-size.ts';
import { errorCodes } from '../phases/error-pages.ts';
import { respond } from '../phases/output.ts';
import { seconds } from '../syntax/units.ts';
import { backends, upstreamBlocks } from './upstreams.ts';

const TIMEOUTS = { dial_timeout: 'connect', read_timeout: 'read', write_timeout: 'send' };

/** `reverse_proxy` writes these, where nginx passes on whatever the client sent. */
const FORWARDED = ['X-Forwarded-For', 'X-Forwarded-Host', 'X-Forwarded-Proto', 'Via'];

export interface Passing {
  /** A host and port, a socket, or the name of an upstream block. It may have variables. */
  readonly address: string;
  readonly defaultPort?: number;
  /** Runs just before the request is passed on. */
  readonly before?: readonly RouteConfig[];
  readonly transport: ModuleConfig;
  /** Values by name; a header whose value is empty is not sent. */
  readonly headers?: ReadonlyMap<string, string>;
  readonly responseChanges?: ModuleConfig;
  readonly options?: ModuleConfig;
}

function requestChanges(site: Site, headers: Passing['headers']): ModuleConfig {
  const all = new Map(FORWARDED.map((name) => [name, `{http.request.header.${name}}`]));
  for (const [name, value] of headers ?? []) all.set(canonicalHeaderName(name), value);
  const nameIfEmpty = ([name, value]: [string, string]) => {
    if (value === '') return name;
    return /^\{.*\}$/.test(value) ? site.lookUp(value, [{ input: '', outputs: [name] }]) : [];
  };
  return {
    set: Object.fromEntries([...all].map(([name, value]) => [name, [value]])),
    delete: [...all].flatMap(nameIfEmpty),
  };
}

function handler(place: Place, passing: Passing, target: ModuleConfig): RouteConfig {
  const { site, scope, at } = place;
  const setting = (name: string) => at.name.replace(/pass$/, name);
  const timeouts = Object.entries(TIMEOUTS).map(([field, phase]) => {
    const timeout = scope.one(setting(`${phase}_timeout`));
    return [field, `${timeout ? seconds(timeout) : 60}s`];
  });
  const hidden = scope.all(setting('hide_header')).flatMap(({ args }) => args.map(literal));
  const intercepted = scope.isOn(setting('intercept_errors')) ? scope.all('error_page') : [];
  const proxy = {
    handler: 'reverse_proxy',
    ...target,
    ...passing.options,
    transport: { ...passing.transport, ...Object.fromEntries(timeouts) },
    headers: {
      request: requestChanges(site, passing.headers),
      response: { ...passing.responseChanges, delete: ['Server', 'X-Accel-*', ...hidden] },
    },
    handle_response: intercepted
      .flatMap(errorCodes)
      .map((code) => ({ match: { status_code: [code] }, routes: [fail(code)] })),
  };
  return run(site.conversion.from(at, proxy));
}

/** An address with variables is an upstream block's name, or else an address, once it is known. */
function byVariable(place: Place, passing: Passing): RouteConfig[] {
  const { site, at } = place;
  const address = template(passing.address, place);
  const whole = site.placeholderFor(address);
  const named = upstreamBlocks(site.conversion).map(
    ({
      directive: {
        args: [name = ''],
      },
    }) =>
      when(
        equals(whole, literal(name)),
        handler(place, passing, backends(site.conversion, at, name)),
      ),
  );
  const dial = site.lookUp(address, [
    { input_regexp: '^unix:(.*)', outputs: ['unix/${1}'] },
    { input_regexp: '^[^/]+:\\d+$', outputs: ['$0'] },
    { input_regexp: '^[^/]+$', outputs: [`\${0}:${passing.defaultPort ?? 0}`] },
  ]);
  return [
    ...named,
    when(fits(dial, '^$'), fail(502)),
    handler(place, passing, { upstreams: [{ dial }] }),
  ];
}

export function passOn(place: Place, passing: Passing): RouteConfig[] {
  const { site, scope, at } = place;
  const { address, defaultPort, before = [] } = passing;
  const routes = address.includes('$')
    ? byVariable(place, passing)
    : [handler(place, passing, backends(site.conversion, at, address, defaultPort))];
  return respond(site, scope, site.share([limitBody(scope), ...before, ...routes]));
}
