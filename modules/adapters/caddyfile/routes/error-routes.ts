import type { RouteConfig } from '../../../../sdk/index.ts';
import { unlessEmpty } from '../json.ts';
import type { Line } from '../reading/line.ts';

const STATUS = '{http.error.status_code}';

function statusExpression(line: Line): string {
  const written = line.args();
  const wrong = written.find((each) => !/^\d(\d\d|xx)$/.test(each));
  if (wrong !== undefined) {
    throw line.error(`"${wrong}" is not a status`, 'write a code like 404, or a class like 5xx');
  }
  const codes = written.filter((each) => !each.endsWith('xx'));
  const tests = written
    .filter((each) => each.endsWith('xx'))
    .map(([digit]) => `${STATUS} >= ${digit}00 && ${STATUS} <= ${digit}99`);
  if (codes.length > 0) tests.push(`${STATUS} in [${codes.join(', ')}]`);
  return tests.join(' || ');
}

/** Reads `handle_errors [<status>...] { … }`. */
export function readErrorRoute(line: Line): RouteConfig {
  const expression = statusExpression(line);
  const handle = [{ handler: 'subroute', routes: unlessEmpty(line.routes()) }];
  return line.mark({ match: expression ? [{ expression }] : undefined, handle });
}

/** Blocks for certain statuses come before the others, and within each kind the last comes first. */
export function sortErrorRoutes(routes: readonly RouteConfig[]): RouteConfig[] {
  return routes.toReversed().sort((a, b) => Number(!a.match) - Number(!b.match));
}
