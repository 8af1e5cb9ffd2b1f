import {
  defineModule,
  field,
  HttpError,
  type CaddyfileLine,
  type ConfigOf,
} from '../../../sdk/index.ts';
import { compileStatus } from './status.ts';
import { statusValue, withoutEmpty } from './zero-values.ts';

const schema = field.object({
  error: field.string('The message, for the log and `{err.message}`. Placeholders are allowed.'),
  status_code: {
    type: ['integer', 'string'],
    description: 'The status, or a placeholder. 500 by default.',
  },
});

function parseError(line: CaddyfileLine): ConfigOf<typeof schema> {
  const isStatusAlone = line.remaining === 1 && /^\d{3}$/.test(line.peek()?.text ?? '');
  const error = isStatusAlone ? '' : (line.optionalArg() ?? '');
  const config = withoutEmpty({ error, status_code: statusValue(line.optionalArg() ?? '') });
  const message = (each: CaddyfileLine) => {
    if (config.error) throw each.error('the message is given twice');
    config.error = each.arg('message');
  };
  line.options(field.object({}), { message });
  if (Object.keys(config).length === 0) throw line.error('error needs a status or a message');
  return config;
}

export default defineModule({
  id: 'http.handlers.error',
  stateless: true,
  description: 'Fails the request with a status, so that the error routes answer it.',
  schema,
  caddyfile: { directive: 'error', parse: parseError },
  provision(config, ctx) {
    const status = compileStatus(ctx, config.status_code || 500);
    const message = ctx.placeholders(config.error ?? '');
    return {
      explain: 'run',
      handle(request) {
        throw new HttpError(status(request), message(request));
      },
    };
  },
});
