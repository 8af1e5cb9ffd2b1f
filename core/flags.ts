import { parseArgs, type ParseArgsOptionsConfig } from 'node:util';
import { ConfigError, didYouMean, flagsOf, type Module, type Schema } from '../sdk/index.ts';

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
  const positional = command.schema.properties?.args;
  const flags = new Map(flagsOf(command).map((flag) => [flag.name, flag]));
  const options: ParseArgsOptionsConfig = {};
  for (const { name, short, schema } of flags.values()) {
    options[name] = {
      type: schema.type === 'boolean' ? 'boolean' : 'string',
      ...(short && { short }),
    };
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
    const { property: name, schema } = flags.get(token.name) ?? {};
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
  const missing = [...flags.values()].find(
    ({ property }) => command.schema.required?.includes(property) && !(property in config),
  );
  if (missing) throw new ConfigError(`--${missing.name} is required`);
  return config;
}
