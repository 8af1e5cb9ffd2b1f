import { once } from 'node:events';
import { ConfigError, defineModule, field } from '../../../sdk/index.ts';
import { print } from '../output.ts';
import { Program } from '../upgrade/program.ts';
import { serverFlags } from './flags.ts';
import { awaitPingback } from './pingback.ts';

export default defineModule({
  id: 'commands.start',
  description: 'Runs the server in the background, and returns once it serves.',
  schema: field.object(serverFlags),
  command: { short: { r: 'resume', w: 'watch' } },
  provision: (flags) => ({
    async run() {
      if (flags.config === '-') {
        throw new ConfigError('"start" cannot read its config from standard input');
      }
      const { spawn } = await import('node:child_process');
      const { address, secret, echoed } = await awaitPingback();
      const [program, ...args] = new Program().command;
      const passed = Object.entries({ ...flags, pingback: address }).flatMap(([name, values]) =>
        [values].flat().map((value) => `--${name}=${value}`),
      );
      const child = spawn(program, [...args, 'run', ...passed], {
        stdio: ['pipe', 'inherit', 'inherit'],
        // `execPath` is what a link leads to, and the link's name decides which folders are used.
        argv0: process.argv0,
        detached: true,
      });
      child.stdin.on('error', () => undefined).end(secret);
      const ended = await Promise.race([echoed, once(child, 'exit')]);
      if (ended) throw new Error(`the server did not start (exit status ${ended[0] ?? ended[1]})`);
      print(`Successfully started tsddy (pid=${child.pid}); it is running in the background`);
    },
  }),
});
