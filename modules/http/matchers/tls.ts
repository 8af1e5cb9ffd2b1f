import { defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'http.matchers.tls',
  stateless: true,
  description: 'Matches requests that came over TLS.',
  schema: field.object({
    handshake_complete: field.boolean(
      'False matches only early data, which tsddy never accepts. Either by default.',
    ),
  }),
  caddyfile: {
    parse(line, previous = {}) {
      const word = line.optionalArg();
      if (word === undefined) return previous;
      if (word === 'early_data') return { handshake_complete: false };
      throw line.error(`unknown option "${word}"`, 'the only one is early_data');
    },
  },
  provision: ({ handshake_complete = true }) => ({
    match: (request) => handshake_complete && request.connection.tls !== undefined,
  }),
});
