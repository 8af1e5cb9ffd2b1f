import { configFlags, field, type CommandSyntax } from '../../sdk/index.ts';

/** The flags of every command that rebuilds. */
export const rebuildFlags = {
  keep_backup: field.boolean('Keeps the earlier binary beside the new one, as <name>.bak.'),
  registry: field.string("The npm registry. By default, .npmrc's."),
  ...configFlags,
  config: field.string(
    'The config that the new binary must accept. ./Caddyfile and the autosaved one by default.',
  ),
};

export const rebuildSyntax: CommandSyntax = {
  short: { k: 'keep_backup' },
  details:
    'Rebuilds through tsbuild from the record in this binary, validates the config with the new ' +
    'binary, and only then swaps it in. A running server goes on as it is until it is restarted.',
};
