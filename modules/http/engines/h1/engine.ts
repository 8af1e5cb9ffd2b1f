// HTTP/1.0 and HTTP/1.1 on plain sockets. connection.ts reads one request after the other,
// request-head.ts decides what a head means or refuses it, and response.ts frames the answer.
import { defineModule, field } from '../../../../sdk/index.ts';
import { Http1Connection } from './connection.ts';

export default defineModule({
  id: 'http.engines.h1',
  description: 'Speaks HTTP/1.0 and HTTP/1.1.',
  schema: field.object({}),
  provision: () => ({
    alpn: 'http/1.1',
    serve: (connection, service) => new Http1Connection(connection, service).start(),
  }),
});
