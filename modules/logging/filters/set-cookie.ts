import { defineModule } from '../../../sdk/index.ts';
import { actOnCookie, cookieActionsSchema, readActions } from './actions.ts';
import { textFilter } from './text.ts';

export default defineModule({
  id: 'logging.encoders.filter.set_cookie',
  description: 'Deletes Set-Cookie headers, or replaces or hashes their values.',
  schema: cookieActionsSchema,
  caddyfile: { parse: (line) => ({ actions: readActions(line) }) },
  provision: ({ actions = [] }) =>
    textFilter((header) => {
      const [pair = '', ...attributes] = header.split(';');
      const changed = actOnCookie(actions, pair);
      return changed === undefined ? undefined : [changed, ...attributes].join(';');
    }),
});
