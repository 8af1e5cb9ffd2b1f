import { parseArgs, type ParseArgsOptionsConfig } from 'node:util';
import { ConfigError, didYouMean, type Module, type Schema } from '../sdk/index.ts';

const flagOf = (property: string) => property.replaceAll('_', '-');

function convert(schema: Schema, flag: string, text: string | undefined): unknown {
  if (schema.type === 'boolean') {
    if (text === undefined || /^(1|t|true)$/i.test(text)) return true;
    if (/^(0|f|false)$/i.test(text)) return false;
    throw new ConfigError(`${flag} must be true or false, not "${text}"`);
  }
  if (text === undefined) throw new ConfigError(`${flag} needs a value`);
  if (schema.type !== 'integer' && schema.type !== 'number') return text;
  if (text.trim() !== '' && !Number.isNaN(Number(text))) return Number(text);
  throw new ConfigError(`${flag} must be a number, not "${text}"`);
}

/** The config that the words after a command's name stand for, or `help` if they ask for that. */
export function parseFlags(command: Module, args: string[]): Record<string, unknown> | 'help' {
  const { args: positional, ...properties } = command.schema.properties ?? {};
  const flags = new Map(Object.entries(properties).map((entry) => [flagOf(entry[0]), entry]));
  const options: ParseArgsOptionsConfig = {};
  for (const [flag, [, { type }]] of flags) {
    options[flag] = { type: type === 'boolean' ? 'boolean' : 'string' };
  }
  for (const [short, property] of Object.entries(command.command?.short ?? {})) {
    Object.assign(options[flagOf(property)] ?? {}, { short });
  }

  const config: Record<string, unknown> = {};
  const add = (name: string, value: unknown) => (config[name] = [config[name] ?? [], value].flat());
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    if (token.kind === 'option-terminator') continue;
    if (token.kind === 'positional') {
      if (!positional) throw new ConfigError(`unexpected argument "${token.value}"`);
      add('args', token.value);
      continue;
    }
    const [name, schema] = flags.get(token.name) ?? [];
    if (name === undefined || !schema) {
      if (token.name === 'help' || token.name === 'h') return 'help';
      const hint = didYouMean(
        token.rawName,
        flags.keys().map((flag) => `--${flag}`),
      );
      throw new ConfigError(`unknown flag ${token.rawName}`, { hint });
    }
    // Caddy's flag parser also takes `-c=file`.
    const isShortInline = token.inlineValue && !token.rawName.startsWith('--');
    const text = isShortInline ? token.value?.replace(/^=/, '') : token.value;
    if (schema.type === 'array') add(name, convert(schema.items ?? {}, token.rawName, text));
    else config[name] = convert(schema, token.rawName, text);
  }
  return config;
}
