import { defineModule, field } from 'tsddy/sdk';

export default defineModule({
  id: 'tls.handshake_match.alpn',
  description: 'Matches the application protocols that the client offers.',
  schema: field.strings('The protocols, of which one is enough.'),
  provision(config, ctx) {
    const wanted = new Set(config.map((name) => ctx.placeholders(name, { unknown: 'error' })()));
    return { match: ({ alpn }) => alpn.some((offered) => wanted.has(offered)) };
  },
});
