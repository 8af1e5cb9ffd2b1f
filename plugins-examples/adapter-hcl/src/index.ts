import { defineModule, definePlugin, field, type Config, type Host } from 'tsddy/sdk';
import { resolveBlocks } from './blocks.ts';
import { Parser } from './parser.ts';

function adapt(text: string, file: string, host: Host): Config {
  const parser = new Parser(text, file);
  const items = parser.parse();
  const root = resolveBlocks(items, parser, host);
  const empty = items.length === 0;
  return {
    json: root.value,
    empty,
    warnings: empty
      ? [{ message: 'the config is empty', source: parser.position(1) }]
      : parser.warnings,
    locate(path) {
      let found = root;
      for (const step of path) {
        const member = found.members?.get(String(step));
        if (!member) break;
        found = member;
      }
      return found === root ? undefined : parser.position(found.line);
    },
  };
}

const hcl = defineModule({
  id: 'adapters.hcl',
  description: "Reads HCL, HashiCorp's configuration language.",
  schema: field.object({}),
  provision: (_config, { host }) => ({
    extensions: ['.hcl'],
    adapt: (text, file) => adapt(text, file, host),
  }),
});

export default definePlugin({ modules: [hcl] });
