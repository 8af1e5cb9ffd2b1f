import { defineModule, field, type CaddyfileLine, type RouteConfig } from '../../../sdk/index.ts';
import { errorsSchema, withErrorRoutes } from '../routing/error-routes.ts';
import { loadRoutes } from '../routing/route.ts';
import { Router } from '../routing/router.ts';

const asConfig = (routes: RouteConfig[]) => (routes.length > 0 ? { routes } : {});

function handlePath(line: CaddyfileLine): RouteConfig[] {
  const path = line.arg('path');
  if (!path.startsWith('/')) {
    throw line.error(`handle_path takes a path that starts with "/", not "${path}"`);
  }
  const strip = { handler: 'rewrite', strip_path_prefix: path.replace(/\/?\*$/, '') };
  const routes = [{ handle: [strip] }, ...line.routes()];
  return [{ match: [{ path: [path] }], handle: [{ handler: 'subroute', routes }] }];
}

export default defineModule({
  id: 'http.handlers.subroute',
  deferrable: true,
  description: 'Runs a list of routes as one handler.',
  schema: field.object({
    routes: field.routes('The routes, in the order they are tried.'),
    errors: errorsSchema,
  }),
  caddyfile: [
    { directive: 'handle', parse: (line) => asConfig(line.routes()) },
    { directive: 'route', parse: (line) => asConfig(line.routes({ sort: false })) },
    { directive: 'handle_path', routes: handlePath },
  ],
  async provision(config, ctx) {
    const router = new Router(await loadRoutes(ctx, config.routes, 'routes'));
    if (!config.errors) return router;
    const errorRoutes = await loadRoutes(ctx, config.errors.routes, 'errors', 'routes');
    return withErrorRoutes(router, new Router(errorRoutes));
  },
});
