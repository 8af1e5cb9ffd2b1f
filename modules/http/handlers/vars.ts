import {
  defineModule,
  field,
  type CaddyfileLine,
  type ModuleConfig,
  type RouteConfig,
} from '../../../sdk/index.ts';
import { routeWithValue } from './value-route.ts';

function parseVars(line: CaddyfileLine): ModuleConfig {
  const pairs = line.remaining > 0 ? [[line.arg(), line.scalar('value')]] : [];
  for (const each of line.block()) pairs.push([each.name, each.scalar('value')]);
  return Object.fromEntries(pairs);
}

const parseRoot = (line: CaddyfileLine): RouteConfig[] =>
  routeWithValue(line, 'path', (root) => ({ handler: 'vars', root }));

function parseSkipLog(line: CaddyfileLine): ModuleConfig {
  line.warn('skip_log is now called log_skip');
  return { log_skip: true };
}

/** The one variable that is also a placeholder of its own, so that a config can name the user. */
const USER = 'http.auth.user.id';

export default defineModule({
  id: 'http.handlers.vars',
  stateless: true,
  description: 'Sets variables of the request, which `{http.vars.*}` reads.',
  schema: field.map({}, 'Values by name. Placeholders are allowed in both.'),
  caddyfile: [
    { directive: 'vars', parse: parseVars },
    { directive: 'root', routes: parseRoot },
    { directive: 'fs', parse: (line) => ({ fs: line.arg('file system') }) },
    { directive: 'log_skip', parse: () => ({ log_skip: true }) },
    { directive: 'skip_log', parse: parseSkipLog },
    {
      directive: 'log_name',
      parse: (line) => ({ access_logger_names: line.remaining > 0 ? line.args() : null }),
    },
  ],
  provision(config, ctx) {
    const compile = (text: string) => ctx.placeholders(text, { unknown: 'empty' });
    const variables = Object.entries(config).map(([name, value]) => ({
      nameOf: compile(name),
      valueOf: typeof value === 'string' ? compile(value) : () => value,
    }));
    return {
      explain: 'run',
      handle(request, _, next) {
        for (const { nameOf, valueOf } of variables) {
          const name = nameOf(request);
          const value = valueOf(request);
          request.vars.set(name, value);
          if (name === USER) request.setPlaceholder(USER, value);
        }
        return next();
      },
    };
  },
});
