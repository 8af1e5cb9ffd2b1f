import { defineModule } from '../../../sdk/index.ts';
import { actOnCookie, cookieActionsSchema, readActions } from './actions.ts';
import { textFilter } from './text.ts';

export default defineModule({
  id: 'logging.encoders.filter.cookie',
  description: 'Deletes, replaces or hashes cookies in a Cookie header.',
  schema: cookieActionsSchema,
  caddyfile: { parse: (line) => ({ actions: readActions(line) }) },
  provision: ({ actions = [] }) =>
    textFilter((header) =>
      header
        .split(';')
        .flatMap((pair) => actOnCookie(actions, pair.trim()) ?? [])
        .join('; '),
    ),
});
