import path from 'node:path';
import { adaptWithProgram, defineModule, definePlugin, field } from 'tsddy/sdk';

/** On a line of its own: the input as `(input)` or `(stdin)`, or an imported file or URL. */
const POSITION = /^(\S.*?):(\d+):\d+:?$/m;
/** The chain of imports, the quoted source, and what points into it. */
const DECORATION = /^\s*(↳|\d*\s*[|│]|dhall(-to-json)?:\s*$|$)/;

/** Dhall reports one mistake. Its first position is the innermost, and those of imports follow. */
function explain(output: string, folder: string) {
  const [, place = '', line] = POSITION.exec(output) ?? [];
  const message = output
    .split(/\r?\n/)
    .filter((each) => !DECORATION.test(each) && !POSITION.test(each))
    .map((each) => each.replace(/^Error: /, '').trim())
    .join('; ');
  const file = /^\.\.?\//.test(place) ? path.join(folder, place) : place;
  return [
    { message, line: Number(line), file: /^\((input|stdin)\)$/.test(file) ? undefined : file },
  ];
}

const dhall = defineModule({
  id: 'adapters.dhall',
  description: 'Reads a local Dhall file, with the program dhall-to-json.',
  schema: field.object({}),
  provision: () => ({
    extensions: ['.dhall'],
    // Its imports read files and variables, and send requests that can carry both.
    runsCode: true,
    adapt: (text, file) =>
      adaptWithProgram(text, file, {
        command: ['dhall-to-json'],
        cwd: path.dirname(file),
        install:
          'it is in the archive dhall-json at https://github.com/dhall-lang/dhall-haskell/releases',
        comment: /^\s*--/,
        explain: (output) => explain(output, path.dirname(file)),
      }),
  }),
});

export default definePlugin({ modules: [dhall] });
