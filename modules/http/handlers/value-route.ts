import type { CaddyfileLine, ModuleConfig, RouteConfig } from '../../../sdk/index.ts';

/** Reads `[<matcher>] <value>`, where a lone path is the value and not a matcher. */
export function routeWithValue(
  line: CaddyfileLine,
  what: string,
  handlerOf: (value: string) => ModuleConfig,
): RouteConfig[] {
  const match = line.remaining > 1 ? line.matcher() : undefined;
  const handle = [handlerOf(line.arg(what))];
  // Caddy loads such a line, so a site that has one must still come up.
  if (line.remaining > 0) {
    line.warn(
      `"${line.args().join(' ')}" has no effect: ${line.name} takes a matcher and one ${what}`,
    );
  }
  return [{ ...(match && { match }), handle }];
}
