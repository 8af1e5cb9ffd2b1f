import {
  defineModule,
  field,
  parseDuration,
  type CaddyfileLine,
  type ConfigOf,
} from '../../../sdk/index.ts';

const schema = field.object({
  read_timeout: field.duration("How long a request body may stall. The server's limit by default."),
  read_min_rate: field.integer(
    'The fewest bytes a second that a request body must bring. None by default.',
  ),
  write_timeout: field.duration("How long a response may stall. The server's limit by default."),
  write_min_rate: field.integer(
    'The fewest bytes a second that a client must take. None by default.',
  ),
  max_write_chunk: field.size("The most bytes in one write. The server's by default."),
});

const timeout = (of: 'read' | 'write') => (line: CaddyfileLine, into: ConfigOf<typeof schema>) => {
  into[`${of}_timeout`] = line.duration();
  if (line.remaining > 0) into[`${of}_min_rate`] = line.integer('rate');
};

/** What differs from the server's limits in one direction. A rate counts only with a timeout. */
function stallLimits(written: string | number | undefined, minimumRate = 0) {
  const idle = parseDuration(written);
  return idle > 0 ? { idle, minimumRate: Math.max(minimumRate, 0) } : undefined;
}

export default defineModule({
  id: 'http.handlers.timeouts',
  stateless: true,
  description: "Replaces the server's limits on stalled transfers, for one route.",
  schema,
  caddyfile: {
    directive: 'timeouts',
    parse: (line) =>
      line.options(schema, { read_timeout: timeout('read'), write_timeout: timeout('write') }),
  },
  provision(config, ctx) {
    const read = stallLimits(config.read_timeout, config.read_min_rate);
    const write = stallLimits(config.write_timeout, config.write_min_rate);
    if ((config.read_min_rate && !read) || (config.write_min_rate && !write)) {
      ctx.warn('a minimum rate has no effect without the timeout of its direction');
    }
    const limits = { read, write, bytesPerWrite: config.max_write_chunk };
    return {
      explain: 'pass',
      handle(request, _, next) {
        request.limitStalls(limits);
        return next();
      },
    };
  },
});
