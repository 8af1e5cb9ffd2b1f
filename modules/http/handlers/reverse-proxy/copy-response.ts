import { defineModule, field, type CaddyfileLine } from '../../../../sdk/index.ts';
import { compileStatus } from '../status.ts';
import { statusValue } from '../zero-values.ts';
import { heldResponse } from './exchange/interception.ts';

const schema = field.object({
  status_code: {
    type: ['integer', 'string'],
    description: "The status, or a placeholder. The back end's by default.",
  },
});

function parse(line: CaddyfileLine) {
  const statusOf = (each: CaddyfileLine) => statusValue(each.arg('status'));
  return line.options(
    schema,
    { status: (each, config) => (config.status_code = statusOf(each)) },
    line.remaining > 0 ? { status_code: statusOf(line) } : {},
  );
}

export default defineModule({
  id: 'http.handlers.copy_response',
  stateless: true,
  description: "In the handle_response routes of a proxy: sends the back end's response after all.",
  schema,
  caddyfile: { directive: 'copy_response', parse },
  provision(config, ctx) {
    const status = config.status_code ? compileStatus(ctx, config.status_code) : undefined;
    return {
      explain: 'answer',
      handle(request, response) {
        return heldResponse(request, 'copy_response').send(response, status?.(request));
      },
    };
  },
});
