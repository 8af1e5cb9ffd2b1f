import { defineModule, field, type CaddyfileLine, type ConfigOf } from '../../../sdk/index.ts';
import { headerOperationsSchema, parseHeaderOperation } from './headers/operations.ts';

const schema = field.object({
  resources: field.list(
    field.object({
      method: field.string('GET or HEAD. GET by default.'),
      target: field.string('The path.'),
    }),
    'What to push.',
  ),
  headers: headerOperationsSchema,
});

function parsePush(line: CaddyfileLine): ConfigOf<typeof schema> {
  const config: ConfigOf<typeof schema> = {};
  if (line.remaining > 0) config.resources = [{ target: line.arg() }];
  for (const each of line.block()) {
    if (each.name === 'headers') {
      for (const change of each.block()) {
        config.headers = parseHeaderOperation(change, config.headers, change.name);
      }
    } else if (each.name === 'GET' || each.name === 'HEAD') {
      (config.resources ??= []).push({ method: each.name, target: each.arg('path') });
    } else (config.resources ??= []).push({ target: each.name });
  }
  return config;
}

export default defineModule({
  id: 'http.handlers.push',
  description: 'HTTP/2 server push. Not built: it warns on load and passes requests on.',
  schema,
  caddyfile: { directive: 'push', parse: parsePush },
  provision(_, ctx) {
    ctx.warn('server push is not built; serving without it');
    return { explain: 'run', handle: (_request, _response, next) => next() };
  },
});
