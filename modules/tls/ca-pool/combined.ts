import { defineModule, field } from '../../../sdk/index.ts';

const schema = field.object(
  { sources: { ...field.modules('tls.ca_pool.source', 'The pools.'), minItems: 1 } },
  { required: ['sources'] },
);

export default defineModule({
  id: 'tls.ca_pool.source.combined',
  description: 'Trusts the CAs of several pools.',
  schema,
  caddyfile: {
    parse: (line) =>
      line.options(schema, {
        source: (each, config) =>
          void (config.sources ??= []).push(each.module('tls.ca_pool.source')),
      }),
  },
  async provision(config, ctx) {
    const pools = await ctx.loadAll('tls.ca_pool.source', config.sources);
    return {
      certificates: async () =>
        (await Promise.all(pools.map(async (pool) => pool.certificates()))).flat(),
    };
  },
});
