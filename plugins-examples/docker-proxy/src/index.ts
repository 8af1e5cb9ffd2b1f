// The controller asks each Docker engine for its inventory, turns labels into blocks of a Caddyfile,
// and hands those to the loader, which merges them and leaves out what cannot be loaded.
import { defineModule, definePlugin } from 'tsddy/sdk';
import { readOptions, schema, settingOf } from './options.ts';

const dockerProxy = defineModule({
  id: 'commands.docker_proxy',
  description: 'Serves the sites that the labels of Docker containers describe.',
  schema,
  command: {
    details:
      'Each flag has a variable that wins over it, such as CADDY_DOCKER_LABEL_PREFIX, ' +
      'CADDY_DOCKER_SOCKETS and CADDY_INGRESS_NETWORKS.',
  },
  async provision(flags, ctx) {
    const syntax = (await ctx.loadMap('adapters', { caddyfile: {} })).get('caddyfile')?.statements;
    const { renderText: render } = await ctx.load('http.templates.engines', { name: 'go' });
    if (!syntax || !render) throw ctx.error('it needs the standard Caddyfile and Go templates');
    return {
      async run(cli) {
        const envfile = settingOf(flags, 'envfile').text;
        await cli.loadEnvFiles?.({ envfile: envfile ? [envfile] : [] });
        const options = readOptions(flags);
        const { Controller } = await import('./controller.ts');
        const { Loader } = await import('./loader.ts');
        const loader = new Loader(ctx, options, syntax);
        const controller = new Controller(ctx, options, { parse: syntax.parse, render }, loader);
        return cli.serve(loader.idleConfig, () => controller.start());
      },
    };
  },
});

export default definePlugin({ modules: [dockerProxy] });
