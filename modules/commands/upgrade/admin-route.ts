import { defineModule, field, HttpError } from '../../../sdk/index.ts';
import { upgradesOf } from './upgrades.ts';

export default defineModule({
  id: 'admin.api.upgrade',
  description: 'POST /upgrade moves the server to the binary now on disk, and answers when it has.',
  schema: field.object({}),
  provision(_, ctx) {
    const upgrades = upgradesOf(ctx);
    return {
      routes: {
        '/upgrade': async ({ method, query }) => {
          const { own } = upgrades;
          if (method !== 'POST') {
            throw new HttpError(405, `the method ${method} is not allowed here; use POST`);
          }
          if (!own) throw new HttpError(501, 'this server is part of another program');
          // It says which server is meant, and never what is run.
          const meant = query.get('program');
          if (meant !== null && !own.program.isAt(meant)) {
            throw new HttpError(409, `this server runs ${own.program.file}`);
          }
          // If that one succeeds, this request fails here and is passed on to the new process.
          if (own.isOutdated) await own.settled();
          return { json: { pid: await own.run() } };
        },
      },
    };
  },
});
