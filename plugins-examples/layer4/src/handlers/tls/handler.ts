import { defineModule, field, tlsConnectionPolicySchema } from 'tsddy/sdk';
import { asIncoming, hangUp } from '../../connection.ts';
import { readPolicy } from './caddyfile.ts';

const HANDSHAKE_TIMEOUT_MS = 10_000;

const schema = field.object({
  connection_policies: field.list(
    tlsConnectionPolicySchema,
    'How to answer handshakes. By default with any certificate that fits, offering h2 and http/1.1.',
  ),
  automate: field.strings('Names to obtain certificates for, besides those of the sites.'),
});

export default defineModule({
  id: 'layer4.handlers.tls',
  description: 'Terminates TLS with the certificates of the `tls` app.',
  schema,
  caddyfile: {
    parse: (line) =>
      line.options(
        schema,
        {
          connection_policy(each, config) {
            (config.connection_policies ??= []).push(readPolicy(each));
          },
        },
        line.remaining > 0 ? { automate: line.args() } : {},
      ),
  },
  async provision({ connection_policies: policies = [], automate = [] }, ctx) {
    const app = await ctx.app('tls');
    await app.manage(automate.map((name) => ctx.placeholders(name, { unknown: 'error' })()));
    const acceptor = await app.acceptor(
      policies.length > 0 ? policies : [{}],
      {
        alpn: ['h2', 'http/1.1'],
        handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
        path: ['connection_policies'],
      },
      ctx,
    );
    return {
      async handle(connection, next) {
        const secure = await acceptor.accept(asIncoming(connection, 'tls'));
        if (!secure) return;
        secure.socket.on('error', () => undefined);
        try {
          await next(connection.with({ socket: secure.socket, tls: secure.tls }));
        } finally {
          await hangUp(secure.socket);
        }
      },
    };
  },
});
