import { defineModule, field } from 'tsddy/sdk';

export default defineModule({
  id: 'layer4.handlers.close',
  description: 'Closes the connection.',
  schema: field.object({}),
  // A connection is closed as soon as its handler has done with it.
  provision: () => ({ handle: () => undefined }),
});
