import { adminFlags, field, type CommandSyntax } from '../../sdk/index.ts';

/** The flags of every command that rebuilds. */
export const rebuildFlags = {
  keep_backup: field.boolean('Keeps the earlier binary beside the new one, as <name>.bak.'),
  registry: field.string("The npm registry. By default, .npmrc's."),
  keep_running: field.boolean('Leaves a running server on the earlier binary.'),
  ...adminFlags,
  config: field.string(
    'The config that the new binary must accept. ./Caddyfile and the autosaved one by default.',
  ),
};

export const rebuildSyntax: CommandSyntax = {
  short: { k: 'keep_backup' },
  details:
    'Rebuilds through tsbuild from the record in this binary, validates the config with the new ' +
    'binary, and only then swaps it in. A server that runs this binary then moves to the new one, ' +
    'with no connection refused.',
};
