import { defineModule, field } from '../../../sdk/index.ts';
import { act, actionFields, readActions } from './actions.ts';
import { textFilter } from './text.ts';

export default defineModule({
  id: 'logging.encoders.filter.query',
  description: "Deletes, replaces or hashes parameters in a URL's query.",
  schema: field.object({
    actions: field.list(
      field.object(
        { ...actionFields, parameter: field.string("The parameter's name.") },
        { required: ['type', 'parameter'] },
      ),
      'What to do, in order.',
    ),
  }),
  caddyfile: {
    parse: (line) => ({
      actions: readActions(line).map(({ name, ...action }) => ({ ...action, parameter: name })),
    }),
  },

  provision: ({ actions = [] }) =>
    textFilter((url) => {
      const [, before, query, fragment] = /^([^?]*)\?([^#]*)(.*)$/s.exec(url) ?? [];
      if (query === undefined) return url;
      const kept = new URLSearchParams();
      for (const [name, given] of new URLSearchParams(`?${query}`)) {
        let value: string | undefined = given;
        for (const action of actions) {
          if (action.parameter === name && value !== undefined) value = act(action, value);
        }
        if (value !== undefined) kept.append(name, value);
      }
      kept.sort();
      return `${before}${kept.size > 0 ? `?${kept}` : ''}${fragment}`;
    }),
});
