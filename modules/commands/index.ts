import { definePlugin } from '../../sdk/index.ts';
import adapt from './adapt.ts';
import cli from './cli/cli.ts';
import environ from './environ.ts';
import help from './help.ts';
import listModules from './list-modules.ts';
import reload from './reload.ts';
import run from './run/run.ts';
import start from './run/start.ts';
import stop from './stop.ts';
import validate from './validate.ts';
import version from './version.ts';

/** The commands that belong to no other family. */
export default definePlugin({
  modules: [adapt, cli, environ, help, listModules, reload, run, start, stop, validate, version],
});
