import { defineModule, field } from 'tsddy/sdk';
import { closed } from '../connection.ts';

export default defineModule({
  id: 'layer4.handlers.echo',
  description: 'Sends back what it receives.',
  schema: field.object({}),
  provision: () => ({ handle: ({ socket }) => closed(socket.pipe(socket)) }),
});
