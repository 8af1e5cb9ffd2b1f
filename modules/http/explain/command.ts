import { configFlags, ConfigError, defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'commands.explain',
  description: 'Shows the site and directives that a request would pass, without serving it.',
  schema: field.object({
    ...configFlags,
    request: field.string('The method. GET by default.'),
    header: field.strings('A request header, as "Name: value".'),
    remote: field.string("The client's IP address. 127.0.0.1 by default."),
    args: field.strings('The URL.'),
  }),
  command: {
    usage: '<url>',
    short: { X: 'request', H: 'header' },
    details:
      'Matchers and rewrites really run, so files are looked for. No port is opened and no back ' +
      'end is contacted.',
  },

  provision: (flags, ctx) => ({
    async run(cli) {
      const [url, extra] = flags.args ?? [];
      if (url === undefined || extra !== undefined) {
        throw new ConfigError('explain takes one URL', { hint: 'such as https://example.com/' });
      }
      const [{ parseQuestion }, { explain }] = await Promise.all([
        import('./question.ts'),
        import('./walk.ts'),
      ]);
      const question = parseQuestion(url, flags);
      const config = await cli.readConfig(flags);
      const lines = await ctx.host.inspect(config, async (root) => {
        return explain(question, config, await root.optionalApp('http'));
      });
      process.stdout.write(`${lines.join('\n')}\n`);
    },
  }),
});
