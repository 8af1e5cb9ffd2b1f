import { defineModule, field, messageOf } from '../../sdk/index.ts';
import { Place, toConfig } from './document.ts';
import { SourceText } from './source-text.ts';

const KEY_PART = /"([^"]*)"|'([^']*)'|([\w-]+)/g;

const partsOf = (key: string) =>
  [...key.matchAll(KEY_PART)].map(([, a, b, c]) => a ?? b ?? c ?? '');

/** The parser keeps no positions, so this follows the table headers and the keys that start lines. */
function tomlPlaces(text: string): Place {
  const root = new Place(0);
  const lastItems = new Map<Place, Place>();
  let table = root;
  for (const { 0: line, index: offset } of text.matchAll(/[^\n]+/g)) {
    const [, brackets, header] = /^(\[\[?)([^[\],]+)\]+\s*(?:#|$)/.exec(line.trim()) ?? [];
    const parts = partsOf(header ?? /^[^=#{[]+(?==)/.exec(line)?.[0] ?? '');
    let place = header ? root : table;
    for (const [index, part] of parts.entries()) {
      place = place.member(part, offset);
      if (brackets === '[[' && index === parts.length - 1) {
        lastItems.set(place, place.member(place.members?.size ?? 0, offset));
      }
      place = lastItems.get(place) ?? place;
    }
    if (header) table = place;
  }
  return root;
}

async function parse(source: SourceText): Promise<unknown> {
  const toml = await import('smol-toml');
  try {
    const parsed = toml.parse(source.text);
    return Object.keys(parsed).length > 0 ? parsed : undefined;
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
      return toConfig(await parse(source), source, () => tomlPlaces(source.text));
    },
  }),
});
