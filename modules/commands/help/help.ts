import { ConfigError, defineModule, didYouMean, field, programName } from '../../../sdk/index.ts';
import { commandsOf, flagDescription, flagSyntax, type CommandEntry } from './command-list.ts';
import { columns, print } from '../output.ts';

const overview = (commands: CommandEntry[], program = programName()) => [
  `tsddy is a web server with automatic HTTPS. "${program} run" serves the Caddyfile in this folder.`,
  '',
  'Usage:',
  `  ${program} <command> [flags]`,
  '',
  'Commands:',
  ...columns(commands.map(({ name, description }) => [name, description])),
  '',
  `"${program} help <command>" lists the flags of a command.`,
];

function page({ description, details, usage, flags }: CommandEntry): string[] {
  const rows = columns(
    flags.map((flag) => [`${flag.short ? '' : '    '}${flagSyntax(flag)}`, flagDescription(flag)]),
  );
  return [
    description,
    ...(details ? ['', details] : []),
    '',
    'Usage:',
    `  ${usage}`,
    ...(flags.length > 0 ? ['', 'Flags:', ...rows] : []),
  ];
}

export default defineModule({
  id: 'commands.help',
  description: 'Lists the commands, or the flags of one.',
  schema: field.object({ args: field.strings('The command.') }),
  command: { usage: '[<command>]' },
  provision: ({ args }, ctx) => ({
    run() {
      const commands = commandsOf(ctx.host);
      const word = args?.[0];
      if (word === undefined) return print(overview(commands));
      const command = commands.find(({ name }) => name === word.replaceAll('_', '-'));
      if (command) return print(page(command));
      const names = commands.map(({ name }) => name);
      throw new ConfigError(`unknown command "${word}"`, { hint: didYouMean(word, names) });
    },
  }),
});
