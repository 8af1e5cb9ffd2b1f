import { defineModule, field } from 'tsddy/sdk';
import { limitReadAhead, pump } from 'tsddy/sdk/net';
import { closed } from '../connection.ts';

export default defineModule({
  id: 'layer4.handlers.echo',
  description: 'Sends back what it receives.',
  schema: field.object({}),
  provision: () => ({
    handle({ socket }) {
      pump(limitReadAhead(socket), [socket]);
      return closed(socket);
    },
  }),
});
