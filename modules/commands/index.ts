import { definePlugin } from '../../sdk/index.ts';
import adapt from './adapt.ts';
import buildInfo from './build-info.ts';
import describe from './catalog/describe.ts';
import listModules from './catalog/list-modules.ts';
import schema from './catalog/schema.ts';
import cli from './cli/cli.ts';
import environ from './environ.ts';
import completion from './help/completion.ts';
import help from './help/help.ts';
import manpage from './help/manpage.ts';
import reload from './reload.ts';
import respond from './respond.ts';
import run from './run/run.ts';
import start from './run/start.ts';
import stop from './stop.ts';
import upgradeRoute from './upgrade/admin-route.ts';
import validate from './validate.ts';
import version from './version.ts';

/** The commands that belong to no other family. */
export default definePlugin({
  modules: [
    adapt,
    buildInfo,
    cli,
    completion,
    describe,
    environ,
    help,
    listModules,
    manpage,
    reload,
    respond,
    run,
    schema,
    start,
    stop,
    upgradeRoute,
    validate,
    version,
  ],
});
