import type { ConfigError, ModuleConfig, RouteConfig } from '../../../../sdk/index.ts';
import type { Carried } from '../reading/adaptation.ts';
import { Line, matchersInReach, type Scope } from '../reading/line.ts';
import { readModuleMap, withKey } from '../reading/modules.ts';
import type { Statement } from '../syntax/tree.ts';
import { joinSteps, newGroup } from './joining.ts';
import { sortSteps, type Step } from './sorting.ts';

/** The directives that configure a site rather than handle its requests. */
export const SITE_DIRECTIVES = ['bind', 'handle_errors', 'log', 'tls'] as const;

const isMatcherDefinition = ({ name }: Line) => name.startsWith('@');

/** The directives of a block, which can use its named matchers wherever those are defined. */
export function directiveLines(statements: readonly Statement[], outer: Scope): Line[] {
  const matchers = new Map<string, ModuleConfig>();
  const scope = { adaptation: outer.adaptation, matchers, outer };
  const lines = statements.map((statement) => new Line(statement, scope));
  const directives = lines.filter((line) => !isMatcherDefinition(line));
  for (const line of lines.filter(isMatcherDefinition)) {
    const { name } = line;
    if (matchersInReach(scope).some((each) => each.has(name))) {
      line.skip(`the matcher ${name} is defined twice`);
    } else
      matchers.set(
        name,
        scope.adaptation.attempt(() => readModuleMap(line, 'http.matchers', {}, name.slice(1))) ??
          {},
      );
  }
  return directives;
}

function unknownDirective(line: Line): ConfigError {
  const { name } = line;
  const { adaptation } = line.scope;
  if (SITE_DIRECTIVES.some((each) => each === name)) {
    return line.error(`${name} must stand directly in a site block`);
  }
  const hint = /^[(:]|^&\(|\w[.:]\w|^https?:|^localhost$/.test(name)
    ? 'if it begins a new site or snippet, every site needs braces of its own around it'
    : adaptation.hintFor(name, [...adaptation.directives.keys(), ...SITE_DIRECTIVES, 'import']);
  return line.error(`unknown directive "${name}"`, hint);
}

function renameGroups(routes: readonly RouteConfig[], line: Line): void {
  for (const [group, members] of Map.groupBy(routes, (route) => route.group)) {
    if (group === undefined) continue;
    const name = members.length > 1 ? newGroup(line.scope.adaptation) : undefined;
    for (const route of members) route.group = name;
  }
}

function routesOf(line: Line, { module, syntax }: Carried): RouteConfig[] {
  if ('routes' in syntax) {
    const routes = syntax.routes(line);
    renameGroups(routes, line);
    return routes;
  }
  const match = line.matcher();
  const name = module.id.slice(module.id.lastIndexOf('.') + 1);
  return [{ match, handle: [withKey(line, 'handler', name, syntax.parse(line, undefined))] }];
}

/** Reads a directive that handles requests. */
export function readStep(line: Line): Step {
  const { name, source } = line;
  const { adaptation } = line.scope;
  const carried = adaptation.directives.get(name);
  if (!carried) throw unknownDirective(line);
  const routes = line.guard(() => adaptation.readBy(carried.module, () => routesOf(line, carried)));
  line.finish();
  for (const route of routes) {
    line.mark(route);
    // A route may be merged into its neighbour, so its handlers need marks of their own.
    for (const handler of route.handle ?? []) line.mark(handler);
  }
  return { directive: name === 'handle_path' ? 'handle' : name, routes, source };
}

/** Reads a block of directives. */
export function readRoutes(
  statements: readonly Statement[],
  scope: Scope,
  sort: boolean,
): RouteConfig[] {
  const { adaptation } = scope;
  const steps = directiveLines(statements, scope).flatMap(
    (line) => adaptation.attempt(() => readStep(line)) ?? [],
  );
  return joinSteps(sort ? sortSteps(steps, adaptation) : steps, adaptation);
}
