import { defineModule, field } from '../../sdk/index.ts';
import { adaptJson } from './json-syntax.ts';

export default defineModule({
  id: 'adapters.jsonc',
  description: 'Reads JSON with comments and trailing commas.',
  schema: field.object({}),
  provision: () => ({ extensions: ['.jsonc'], adapt: (text, file) => adaptJson(text, file, true) }),
});
