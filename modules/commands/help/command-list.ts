import { flagsOf, programName, type Flag, type Host } from '../../../sdk/index.ts';

/** A command as help, manual pages and completion show it. */
export interface CommandEntry {
  readonly name: string;
  readonly description: string;
  readonly details: string | undefined;
  readonly usage: string;
  readonly flags: readonly Flag[];
}

export function commandsOf(host: Host): CommandEntry[] {
  return [...host.modules.values()]
    .filter(({ id }) => id.startsWith('commands.'))
    .map((module) => {
      const name = module.id.slice('commands.'.length).replaceAll('_', '-');
      const flags = flagsOf(module);
      const usage = [programName(), name, flags.length > 0 && '[flags]', module.command?.usage];
      return {
        name,
        description: module.description,
        details: module.command?.details,
        usage: usage.filter(Boolean).join(' '),
        flags,
      };
    });
}

/** Such as `-c, --config <value>`. */
export function flagSyntax({ name, short, schema }: Flag): string {
  const value = schema.type === 'boolean' ? '' : ` <${schema.enum?.join('|') ?? 'value'}>`;
  return `${short ? `-${short}, ` : ''}--${name}${value}`;
}

export function flagDescription({ schema }: Flag): string {
  const text = schema.description ?? '';
  return schema.type === 'array' && !/repeat/i.test(text) ? `${text} May be repeated.` : text;
}
