// HTTP/3. Its parts are loaded only when a server lists `h3`:
//
//   quic/      the transport and its TLS handshake, which run on a thread of their own
//   thread/    that thread, its supervisor on the main thread, and its link to each thread that serves
//   the rest   HTTP/3's frames and QPACK, which run beside the handlers and know only `transport.ts`
//
// One thread owns each UDP port, so a client's packets find their connection wherever they come from.
// That thread runs no plugin, and nothing that happens on it can hold up a TCP client.
import { defineModule, field } from '../../../../sdk/index.ts';

export default defineModule({
  id: 'http.engines.h3',
  description: 'Speaks HTTP/3 over QUIC, on the UDP port of the same number.',
  schema: field.object({}),
  provision: async (_, ctx) => (await import('./ports.ts')).provisionEngine(ctx),
});
