import { defineModule, type Context, type Lifecycle } from '../../sdk/index.ts';
import { saveWhenStarted } from './config/autosave.ts';
import { pullConfigs } from './config/pull.ts';
import { configRoutes } from './config/routes.ts';
import { startEndpoint, type EndpointPlan } from './endpoint/endpoint.ts';
import { localEndpoint } from './endpoint/local.ts';
import { remoteEndpoint } from './endpoint/remote.ts';
import { Router } from './endpoint/router.ts';
import { schema, type AdminConfig } from './schema.ts';

async function loadRouter(ctx: Context): Promise<Router> {
  const router = new Router(ctx);
  router.mount(configRoutes(ctx.host), ctx.id);
  const names = [...ctx.host.modules.keys()].flatMap(
    (id) => /^admin\.api\.(.+)/.exec(id)?.[1] ?? [],
  );
  const modules = await ctx.loadMap('admin.api', Object.fromEntries(names.map((n) => [n, {}])));
  for (const [name, { routes }] of modules) router.mount(routes, `admin.api.${name}`);
  return router;
}

async function loadIdentity({ identity }: AdminConfig, ctx: Context) {
  if (!identity?.identifiers?.length) return undefined;
  const tls = await ctx.app('tls');
  return tls.identity(identity.identifiers, identity.issuers ?? [{ module: 'acme' }]);
}

async function provision(config: AdminConfig, ctx: Context): Promise<Lifecycle> {
  if (!ctx.thread.isMain) return {};
  const identity = await loadIdentity(config, ctx);
  const plans: EndpointPlan[] = [];
  if (!config.disabled || config.remote) {
    const router = await loadRouter(ctx);
    if (!config.disabled) plans.push(localEndpoint(config, router, ctx));
    if (config.remote) plans.push(await remoteEndpoint(config.remote, identity, router, ctx));
  }
  saveWhenStarted(ctx, config.config?.persist !== false);
  const pulling = await pullConfigs(config.config ?? {}, identity, ctx);
  const takeOvers: (() => void)[] = [];
  return {
    async start() {
      for (const plan of plans) takeOvers.push(await startEndpoint(plan, ctx));
      await pulling.start?.();
    },
    activate() {
      for (const takeOver of takeOvers) takeOver();
      if (config.disabled) ctx.log.info('admin endpoint disabled');
      pulling.activate?.();
    },
  };
}

export default defineModule({
  id: 'admin',
  description: 'The admin API, and the saving and fetching of configs.',
  schema,
  provision,
});
