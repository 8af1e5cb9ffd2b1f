import { defineModule, field, type CaddyfileLine, type ConfigOf } from '../../../sdk/index.ts';
import { passWithWarning } from './unbuilt.ts';

const schema = field.object({
  read_timeout: field.duration('How long a request body may stall.'),
  read_min_rate: field.integer('The fewest bytes a second that a request body must bring.'),
  write_timeout: field.duration('How long a response may stall.'),
  write_min_rate: field.integer('The fewest bytes a second that a client must take.'),
  max_write_chunk: field.size('The most bytes in one write.'),
});

const timeout = (of: 'read' | 'write') => (line: CaddyfileLine, into: ConfigOf<typeof schema>) => {
  into[`${of}_timeout`] = line.duration();
  if (line.remaining > 0) into[`${of}_min_rate`] = line.integer('rate');
};

export default defineModule({
  id: 'http.handlers.timeouts',
  description: 'Timeouts for one route. Not built: it warns on load and passes requests on.',
  schema,
  caddyfile: {
    directive: 'timeouts',
    parse: (line) =>
      line.options(schema, { read_timeout: timeout('read'), write_timeout: timeout('write') }),
  },
  provision: (_, ctx) =>
    passWithWarning(ctx, "timeouts for one route are not built; the server's own apply"),
});
