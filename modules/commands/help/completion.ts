import { ConfigError, defineModule, field } from '../../../sdk/index.ts';
import { print } from '../output.ts';
import { commandsOf } from './command-list.ts';
import { scripts } from './shells.ts';

export default defineModule({
  id: 'commands.completion',
  description: 'Prints a script that makes a shell complete commands and flags.',
  schema: field.object({ args: field.strings('The shell.') }),
  command: {
    usage: 'bash|zsh|fish|powershell',
    details: `Add one of these lines to your shell's start-up file:

  source <(tsddy completion bash)
  source <(tsddy completion zsh)
  tsddy completion fish | source
  tsddy completion powershell | Out-String | Invoke-Expression`,
  },
  provision: ({ args = [] }, ctx) => ({
    run() {
      const script = scripts.get(args.join(' '));
      if (!script) throw new ConfigError(`name one shell: ${[...scripts.keys()].join(', ')}`);
      print(script(commandsOf(ctx.host)));
    },
  }),
});
