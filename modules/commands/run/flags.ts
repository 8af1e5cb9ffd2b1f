import { configFlags, field } from '../../../sdk/index.ts';

/** The flags that `run` and `start` share. */
export const serverFlags = {
  ...configFlags,
  resume: field.boolean('Runs the autosaved config, if there is one, instead of the file.'),
  watch: field.boolean('Reloads when the config file or one of its imports changes.'),
  pidfile: field.string('A file to hold the process ID while the server runs.'),
};
