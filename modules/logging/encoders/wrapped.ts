import {
  field,
  type CaddyfileLine,
  type Context,
  type LogEncoder,
  type ModuleConfig,
} from '../../../sdk/index.ts';

export const wrapField = field.module(
  'logging.encoders',
  'The encoder that writes the entry. By default `console` on a terminal, else `json`.',
);

/** The encoder that a config names, or else one that suits where the log goes. */
export async function loadEncoder(ctx: Context, config?: ModuleConfig): Promise<LogEncoder> {
  if (config) return ctx.load('logging.encoders', config);
  const forPeople = await ctx.load('logging.encoders', { format: 'console' });
  const forPrograms = await ctx.load('logging.encoders', { format: 'json' });
  return {
    encode: (record, terminal) => (terminal ? forPeople : forPrograms).encode(record, terminal),
  };
}

/** Reads a block of `wrap` and of lines about fields, which may also stand in a `fields` block. */
export function readWrapping<Value>(
  line: CaddyfileLine,
  read: (line: CaddyfileLine, earlier: Value | undefined) => Value,
): { wrap?: ModuleConfig; fields?: Record<string, Value> } {
  const fields = new Map<string, Value>();
  let wrap: ModuleConfig | undefined;
  for (const entry of line.block()) {
    if (entry.name === 'wrap') {
      wrap = entry.module('logging.encoders');
      continue;
    }
    for (const each of entry.name === 'fields' ? entry.block() : [entry]) {
      fields.set(each.name, read(each, fields.get(each.name)));
    }
  }
  return { ...(wrap && { wrap }), ...(fields.size > 0 && { fields: Object.fromEntries(fields) }) };
}
