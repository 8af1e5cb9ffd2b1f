import { mkdir, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { defineModule, field } from '../../../sdk/index.ts';
import { commandsOf, flagDescription, flagSyntax, type CommandEntry } from './command-list.ts';

/** Text that roff will not take for requests or escapes. */
const roff = (text: string) =>
  text.replaceAll('\\', '\\e').replaceAll('-', '\\-').replace(/^[.']/gm, '\\&$&');

const section = (title: string, lines: string[]) =>
  lines.length > 0 ? [`.SH ${title}`, ...lines] : [];

const item = (term: string, text: string) => ['.TP', `\\fB${roff(term)}\\fR`, roff(text)];

const head = (name: string, summary: string, usage: string, version: string) => [
  `.TH ${name.toUpperCase()} 8 "" "tsddy ${version}"`,
  ...section('NAME', [roff(`${name} - ${summary}`)]),
  ...section('SYNOPSIS', [roff(usage)]),
];

const commandPage = (
  { name, description, details, usage, flags }: CommandEntry,
  version: string,
) => [
  ...head(`tsddy-${name}`, description, usage, version),
  ...section('DESCRIPTION', details ? [roff(details)] : []),
  ...section(
    'OPTIONS',
    flags.flatMap((flag) => item(flagSyntax(flag), flagDescription(flag))),
  ),
  ...section('SEE ALSO', ['tsddy(8)']),
];

const mainPage = (commands: CommandEntry[], version: string) => [
  ...head('tsddy', 'A web server with automatic HTTPS.', 'tsddy <command> [flags]', version),
  ...section(
    'COMMANDS',
    commands.flatMap((each) => item(`tsddy-${each.name}(8)`, each.description)),
  ),
];

export default defineModule({
  id: 'commands.manpage',
  description: 'Writes a manual page for each command.',
  schema: field.object(
    { directory: field.string('The folder for the pages, which is made if need be. Required.') },
    { required: ['directory'] },
  ),
  command: { short: { o: 'directory' } },
  provision: ({ directory }, { host }) => ({
    async run() {
      const commands = commandsOf(host);
      const { version } = host.build;
      const write = (name: string, lines: string[]) =>
        writeFile(path.join(directory, `${name}.8`), `${lines.join('\n')}\n`);
      await mkdir(directory, { recursive: true });
      await write('tsddy', mainPage(commands, version));
      for (const each of commands) await write(`tsddy-${each.name}`, commandPage(each, version));
    },
  }),
});
