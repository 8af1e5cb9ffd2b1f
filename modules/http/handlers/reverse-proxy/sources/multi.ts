import {
  defineModule,
  field,
  type HttpRequest,
  type UpstreamSource,
} from '../../../../../sdk/index.ts';

const SOURCES = 'http.reverse_proxy.upstreams';

export default defineModule({
  id: 'http.reverse_proxy.upstreams.multi',
  description: 'Joins the upstreams of several sources, leaving out those that fail.',
  schema: field.object({ sources: field.modules(SOURCES, 'The sources, in order.') }),
  caddyfile: {
    parse: (line) => ({ sources: line.block().map((each) => each.module(SOURCES, each.name)) }),
  },
  async provision(config, ctx) {
    const sources = await ctx.loadAll(SOURCES, config.sources);
    async function ask(source: UpstreamSource, request: HttpRequest) {
      try {
        return await source.upstreams(request);
      } catch (error) {
        ctx.log.error('a source of upstreams failed', { error });
        return [];
      }
    }
    return {
      upstreams: async (request) =>
        (await Promise.all(sources.map((source) => ask(source, request)))).flat(),
      invalidate(request) {
        for (const source of sources) source.invalidate?.(request);
      },
    };
  },
});
