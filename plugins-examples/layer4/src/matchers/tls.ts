import { defineModule, field, parseClientHello } from 'tsddy/sdk';

function readHello(bytes: Buffer) {
  try {
    return parseClientHello(bytes);
  } catch {
    return false;
  }
}

export default defineModule({
  id: 'layer4.matchers.tls',
  description: 'Matches TLS clients by their first message, without terminating TLS.',
  schema: field.moduleMap('tls.handshake_match', 'Matchers that must all match, such as `sni`.'),
  async provision(config, ctx) {
    const matchers = [...(await ctx.loadMap('tls.handshake_match', config)).values()];
    return {
      match(connection, bytes) {
        const hello = readHello(bytes);
        if (!hello) return hello;
        connection.setPlaceholder('l4.tls.server_name', hello.serverName);
        const handshake = { ...connection, ...hello };
        return matchers.every((matcher) => matcher.match(handshake));
      },
    };
  },
});
