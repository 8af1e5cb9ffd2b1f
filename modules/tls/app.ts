import { defineModule } from '../../sdk/index.ts';
import { Desk } from './desk.ts';
import { Tls } from './instance.ts';
import { schema } from './schema.ts';

export default defineModule({
  id: 'tls',
  description: 'Terminates TLS, and obtains, loads and renews the certificates for it.',
  schema,
  async provision(config, ctx) {
    if (config.encrypted_client_hello) {
      ctx.warn('Encrypted ClientHello is not built; serving without it', 'encrypted_client_hello');
    }
    const changes = await ctx.counters('tls changes', 1);
    return new Tls(
      ctx,
      config,
      changes,
      ctx.thread.isMain ? await Desk.load(ctx, config, changes) : undefined,
    );
  },
});
