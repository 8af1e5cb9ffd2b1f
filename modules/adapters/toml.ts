import { defineModule, field, messageOf, type ConfigPath } from '../../sdk/index.ts';
import { sharedSteps, toConfig } from './document.ts';
import { SourceText } from './source-text.ts';

const KEY_PART = /"([^"]*)"|'([^']*)'|([\w-]+)/g;

const partsOf = (key: string) =>
  [...key.matchAll(KEY_PART)].map(([, a, b, c]) => a ?? b ?? c ?? '');

/** The parser keeps no positions, so this follows the table headers and the keys that start lines. */
function findLine(text: string, wanted: ConfigPath): number | undefined {
  const lastIndexes = new Map<string, number>();
  let table: (string | number)[] = [];
  let nearest: { steps: number; line?: number } = { steps: 0 };
  for (const [index, line] of text.split('\n').entries()) {
    const [, brackets, header] = /^(\[\[?)([^[\],]+)\]+\s*(?:#|$)/.exec(line.trim()) ?? [];
    if (header) {
      table = [];
      const parts = partsOf(header);
      for (const [i, part] of parts.entries()) {
        table.push(part);
        const list = table.join('\0');
        const addsItem = brackets === '[[' && i === parts.length - 1;
        if (addsItem) lastIndexes.set(list, (lastIndexes.get(list) ?? -1) + 1);
        const item = lastIndexes.get(list);
        if (item !== undefined) table.push(item);
      }
    }
    const key = header ? '' : (/^[^=#{[]+(?==)/.exec(line)?.[0] ?? '');
    const steps = sharedSteps([...table, ...partsOf(key)], wanted);
    if (steps > nearest.steps) nearest = { steps, line: index + 1 };
  }
  return nearest.line;
}

async function parse(source: SourceText): Promise<unknown> {
  const toml = await import('smol-toml');
  try {
    return toml.parse(source.text);
  } catch (error) {
    const reason = messageOf(error).replace(/^Invalid TOML document: |\n[^]*/g, '');
    throw source.syntaxError(`not valid TOML: ${reason}`, Object(error).line ?? 1);
  }
}

export default defineModule({
  id: 'adapters.toml',
  description: 'Reads TOML.',
  schema: field.object({}),
  provision: () => ({
    extensions: ['.toml'],
    async adapt(text, file) {
      const source = new SourceText(text, file);
      return toConfig(await parse(source), source, (path) => findLine(source.text, path));
    },
  }),
});
