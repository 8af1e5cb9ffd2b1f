import { defineModule, field } from '../../sdk/index.ts';
import { adaptJson } from './json-syntax.ts';

export default defineModule({
  id: 'adapters.json',
  description: "Reads Caddy's native JSON.",
  schema: field.object({}),
  provision: () => ({ extensions: ['.json'], adapt: (text, file) => adaptJson(text, file, false) }),
});
