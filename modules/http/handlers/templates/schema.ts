import { field, type CaddyfileLine, type ConfigOf } from '../../../../sdk/index.ts';

const FUNCTIONS = 'http.handlers.templates.functions';

export const schema = field.object({
  file_root: field.string("Where templates find files. The site's root by default."),
  mime_types: field.strings(
    'The types of body to render. HTML, plain text and Markdown by default.',
  ),
  delimiters: {
    ...field.list(
      { type: 'string', minLength: 1 },
      'What opens and closes an action. `{{` and `}}` by default.',
    ),
    minItems: 2,
    maxItems: 2,
  },
  // Caddy's name for it.
  match: field.moduleMap(FUNCTIONS, 'Extensions that add functions. None by default.'),
  engine: field.module('http.templates.engines', 'The template language. `go` by default.'),
});

type Config = ConfigOf<typeof schema>;

export function parseTemplates(line: CaddyfileLine): Config {
  const config: Config = {};
  const subdirectives = {
    root: 'file_root',
    mime: 'mime_types',
    between: (each: CaddyfileLine) =>
      void (config.delimiters = [each.arg('opening delimiter'), each.arg('closing delimiter')]),
    extensions: (each: CaddyfileLine) =>
      void (
        each.remaining + each.block().length > 0 &&
        (config.match = each.moduleMap(FUNCTIONS, config.match))
      ),
  };
  return line.options(schema, subdirectives, config);
}
