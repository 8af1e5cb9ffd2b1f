import { defineModule, field } from 'tsddy/sdk';
import { asIncoming, remoteOf } from '../connection.ts';
import { rangesOf } from '../ranges.ts';

const schema = field.object({
  allow: field.strings('Ranges of peers whose header is used. None by default.'),
  deny: field.strings('Ranges of peers that are cut off if they send a header.'),
  fallback_policy: field.string(
    'For other peers: `ignore` the header (the default), `use`, `reject` or `require` it, or `skip` looking for one.',
  ),
  timeout: field.duration('How long to wait for the header. 5s by default.'),
});

export default defineModule({
  id: 'layer4.handlers.proxy_protocol',
  description: "Takes the client's address from a PROXY header, version 1 or 2.",
  schema,
  async provision(config, ctx) {
    const reader = await ctx.load('listeners', {
      ...config,
      wrapper: 'proxy_protocol',
      allow: rangesOf(ctx, config.allow),
      deny: rangesOf(ctx, config.deny),
    });
    return {
      async handle(connection, next) {
        const incoming = asIncoming(connection, 'proxy_protocol');
        let told;
        try {
          told = await reader.accept(incoming);
        } catch (error) {
          ctx.log.debug('refused', { remote: remoteOf(connection), error });
        }
        if (told) await next(connection.with(told));
      },
    };
  },
});
