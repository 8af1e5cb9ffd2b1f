import { addUp, defineModule, field } from '../../../sdk/index.ts';
import { NameIndex } from '../name-index.ts';
import { normalizeName } from '../names.ts';

export default defineModule({
  id: 'tls.handshake_match.sni',
  description: 'Matches the name that the client asks for.',
  schema: field.strings('The names. `*` stands for one label.'),
  caddyfile: { parse: (line, previous) => addUp(previous, line.args(1)) },
  provision(config, ctx) {
    const written = config.map((name) =>
      ctx.placeholders(name, { unknown: 'empty' })().toLowerCase(),
    );
    // A site answers to an IPv6 address as it is written, so that spelling must be guarded too.
    const names = [...new Set([...written.map(normalizeName), ...written])];
    let index: NameIndex<boolean> | undefined;
    return {
      names,
      match: ({ serverName }) =>
        (index ??= new NameIndex([true], () => names)).find(serverName) ?? false,
    };
  },
});
