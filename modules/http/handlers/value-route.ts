import type { CaddyfileLine, ModuleConfig, RouteConfig } from '../../../sdk/index.ts';

/** Reads `[<matcher>] <value>`, where a lone path is the value and not a matcher. */
export function routeWithValue(
  line: CaddyfileLine,
  what: string,
  handlerOf: (value: string) => ModuleConfig,
): RouteConfig[] {
  const match = line.remaining > 1 ? line.matcher() : undefined;
  return [{ ...(match && { match }), handle: [handlerOf(line.arg(what))] }];
}
