import { mkdir, mkdtempDisposable } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { adaptWithProgram, defineModule, definePlugin, field } from 'tsddy/sdk';

/**
 * Each mistake starts a line, and its positions follow, indented and in the order of the text. The
 * last is taken, since a definition tends to stand above the value that breaks it.
 */
function explain(output: string) {
  return output.split(/\n(?=\S)/).map((mistake) => {
    const lines = [
      ...new Set(mistake.matchAll(/^\s+-:(\d+):\d+$/gm).map(([, line]) => Number(line))),
    ];
    const line = lines.pop();
    const reason = mistake
      .replace(/\n\s+\S+:\d+:\d+$/gm, '')
      .replace(/:$/, '')
      .replace(/\s*\n\s*/g, ' ');
    const message = reason.replace(
      /imports are unavailable.*/,
      'only the standard library can be imported',
    );
    return {
      line,
      message: lines.length > 0 ? `${message} (see also line ${lines.join(', ')})` : message,
    };
  });
}

const cue = defineModule({
  id: 'adapters.cue',
  description: 'Reads one file of CUE, with the program cue.',
  schema: field.object({}),
  provision: () => ({
    extensions: ['.cue'],
    async adapt(text, file) {
      // In a module without a name, the text can import and embed nothing from a disk or a registry.
      // That is why it is safe on the admin API. Without the folder, cue would look for one above.
      await using folder = await mkdtempDisposable(path.join(tmpdir(), 'tsddy-cue-'));
      await mkdir(path.join(folder.path, 'cue.mod'));
      const config = await adaptWithProgram(text, file, {
        command: ['cue', 'export', '--out', 'json', 'cue:', '-'],
        cwd: folder.path,
        env: { CUE_REGISTRY: 'none', CUE_CACHE_DIR: folder.path, CUE_CONFIG_DIR: folder.path },
        install: 'install it as https://cuelang.org/docs/introduction/installation/ says',
        comment: /^\s*\/\//,
        explain,
      });
      return { ...config, inputs: [file] };
    },
  }),
});

export default definePlugin({ modules: [cue] });
