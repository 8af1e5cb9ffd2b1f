import { defineModule, field } from '../../../sdk/index.ts';
import { NameIndex } from '../name-index.ts';
import { normalizeName } from '../names.ts';

export default defineModule({
  id: 'tls.handshake_match.sni',
  description: 'Matches the name that the client asks for.',
  schema: field.strings('The names. `*` stands for one label.'),
  caddyfile: { parse: (line, previous = []) => [...previous, ...line.args(1)] },
  provision(config, ctx) {
    const names = config.map((name) =>
      normalizeName(ctx.placeholders(name, { unknown: 'empty' })()),
    );
    let index: NameIndex<boolean> | undefined;
    return {
      names,
      match: ({ serverName }) =>
        (index ??= new NameIndex([true], () => names)).find(serverName) ?? false,
    };
  },
});
