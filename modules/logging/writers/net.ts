import {
  defineModule,
  field,
  formatAddress,
  messageOf,
  parseAddress,
  parseDuration,
} from '../../../sdk/index.ts';

const schema = field.object(
  {
    address: field.string('A TCP, UDP or Unix address.'),
    dial_timeout: field.duration('The most time for connecting. 10s by default.'),
    soft_start: field.boolean('Loads the config even if nothing listens there.'),
  },
  { required: ['address'] },
);

export default defineModule({
  id: 'logging.writers.net',
  description: 'Sends a log to a socket, and to standard error while that is down.',
  schema,
  caddyfile: { parse: (line) => line.options(schema, {}, { address: line.arg('address') }) },

  async provision(config, ctx) {
    const { LogSocket } = await import('./log-socket.ts');
    const address = parseAddress(ctx.placeholders(config.address, { unknown: 'error' })());
    const name = formatAddress(address);
    if (!/^(tcp[46]?|udp[46]?|unix)$/.test(address.network)) {
      throw ctx.error(`cannot log to ${name}: use tcp, udp or unix`, 'address');
    }
    if (address.network !== 'unix' && !address.port)
      throw ctx.error(`${name} has no port`, 'address');
    const socket = ctx.pool(`log socket ${name}`, LogSocket.to(address), LogSocket.close);
    return {
      async start() {
        socket.dialTimeout = parseDuration(config.dial_timeout, 10_000);
        if (config.soft_start && socket.isDown) return;
        const failure = await socket.connect();
        if (!failure || config.soft_start) return;
        const message = `cannot log to ${name}: ${messageOf(failure)}; soft_start loads without it`;
        throw ctx.error(message, 'address');
      },
      write: (entries) => socket.write(entries),
    };
  },
});
