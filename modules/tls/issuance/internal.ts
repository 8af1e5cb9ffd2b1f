import { defineModule, field, parseDuration } from '../../../sdk/index.ts';

export default defineModule({
  id: 'tls.issuance.internal',
  description: "Gets certificates from one of this server's own CAs.",
  schema: field.object({
    ca: field.string('The ID of the CA in the `pki` app. `local` by default.'),
    lifetime: field.duration('How long its certificates are valid. 12h by default.'),
    sign_with_root: field.boolean('Signs with the root, for clients that cannot follow a chain.'),
  }),
  async provision(config, ctx) {
    const lifetime = parseDuration(config.lifetime, 12 * 3_600_000);
    if (lifetime < 1000) throw ctx.error('the lifetime must be at least a second', 'lifetime');
    const authority = (await ctx.app('pki')).authority(config.ca || 'local', { lazy: true });
    return {
      storageKey: authority.id,
      local: true,
      prepare: () => authority.open(),
      issue: async ({ csr, names }) => ({
        chain: await authority.sign({ csr, names, lifetime, signWithRoot: config.sign_with_root }),
      }),
    };
  },
});
