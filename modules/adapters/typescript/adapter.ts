// A config in TypeScript runs on a thread of its own (evaluate.ts), so that each load reads all its
// files anew, and nothing that it does or leaves behind touches the server. Its literals are marked
// with their lines first (mark.ts), which is how an error in a computed value finds its place.
import { defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'adapters.typescript',
  description: 'Runs a local TypeScript file, and takes its default export as the JSON config.',
  schema: field.object({}),
  provision: () => ({
    extensions: ['.ts', '.mts'],
    runsCode: true,
    adapt: async (text, file) => (await import('./run.ts')).runConfig(text, file),
  }),
});
