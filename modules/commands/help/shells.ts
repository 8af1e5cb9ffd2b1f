// Completion scripts. Each holds this build's commands and flags, so a key press starts no process.
import { programName } from '../../../sdk/index.ts';
import type { CommandEntry } from './command-list.ts';

type Script = (commands: readonly CommandEntry[]) => string;

const quoted = (text: string) => `'${text.replaceAll("'", `'\\''`)}'`;

const longFlags = ({ flags }: CommandEntry) => flags.map(({ name }) => `--${name}`);

const caseArms = (commands: readonly CommandEntry[], arm: (command: CommandEntry) => string) =>
  commands.map((command) => `    ${command.name}) ${arm(command)} ;;`).join('\n');

const bash: Script = (commands) => `_tsddy() {
  local word=\${COMP_WORDS[COMP_CWORD]} choices=
  if [[ $COMP_CWORD == 1 || \${COMP_WORDS[1]} == help ]]; then
    choices=${quoted(commands.map(({ name }) => name).join(' '))}
  elif [[ $word == -* ]]; then case \${COMP_WORDS[1]} in
${caseArms(commands, (command) => `choices=${quoted(longFlags(command).join(' '))}`)}
  esac; fi
  COMPREPLY=($(compgen -W "$choices" -- "$word"))
}
complete -o default -F _tsddy ${programName()}`;

const zshChoices = (entries: string[]) => `choices=(${entries.map(quoted).join(' ')})`;

const zshFlags = ({ flags }: CommandEntry) =>
  zshChoices(flags.map(({ name, schema }) => `--${name}:${schema.description ?? ''}`));

const zsh: Script = (commands) => `#compdef ${programName()}
_tsddy() {
  local -a choices
  if [[ $CURRENT == 2 || $words[2] == help ]]; then
    ${zshChoices(commands.map(({ name, description }) => `${name}:${description}`))}
  elif [[ $PREFIX == -* ]]; then case $words[2] in
${caseArms(commands, zshFlags)}
  esac; fi
  _describe tsddy choices || _files
}
if [[ $funcstack[1] == _${programName()} ]]; then _tsddy "$@"; else compdef _tsddy ${programName()}; fi`;

const fishQuoted = (text = '') => `'${text.replace(/['\\]/g, '\\$&')}'`;

const fish: Script = (commands) =>
  commands
    .flatMap(({ name, description, flags }) => [
      `-f -n __fish_use_subcommand -a ${name} -d ${fishQuoted(description)}`,
      ...flags.map(({ name: long, short, schema }) =>
        [
          `-n '__fish_seen_subcommand_from ${name}' -l ${long}`,
          short && `-s ${short}`,
          schema.type !== 'boolean' && '-r',
          `-d ${fishQuoted(schema.description)}`,
        ]
          .filter(Boolean)
          .join(' '),
      ),
    ])
    .map((options) => `complete -c ${programName()} ${options}`)
    .join('\n');

const powershell: Script = (
  commands,
) => `Register-ArgumentCompleter -Native -CommandName ${programName()} -ScriptBlock {
  param($word, $line)
  $flags = [ordered]@{
${commands.map((each) => `    '${each.name}' = @(${longFlags(each).map(quoted).join(', ')})`).join('\n')}
  }
  $command = "$($line.CommandElements[1])"
  $choices = if ($command -in $word, 'help') { $flags.Keys } elseif ($word -like '-*') { $flags[$command] }
  $choices | Where-Object { $_ -and $_.StartsWith($word) }
}`;

export const scripts: ReadonlyMap<string, Script> = new Map(
  Object.entries({ bash, zsh, fish, powershell }),
);
