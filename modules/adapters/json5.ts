import { defineModule, field, messageOf } from '../../sdk/index.ts';
import { toConfig } from './document.ts';
import { hasNoValue, jsonPlaces } from './json-tokens.ts';
import { SourceText } from './source-text.ts';

async function parse(source: SourceText): Promise<unknown> {
  const { default: json5 } = await import('json5');
  try {
    return hasNoValue(source.text) ? undefined : json5.parse(source.text);
  } catch (error) {
    const reason = messageOf(error).replace(/^JSON5: | at \d+:\d+$/g, '');
    throw source.syntaxError(`not valid JSON5: ${reason}`, Object(error).lineNumber ?? 1);
  }
}

export default defineModule({
  id: 'adapters.json5',
  description: 'Reads JSON5.',
  schema: field.object({}),
  provision: () => ({
    extensions: ['.json5'],
    async adapt(text, file) {
      const source = new SourceText(text, file);
      return toConfig(await parse(source), source, () => jsonPlaces(source.text));
    },
  }),
});
