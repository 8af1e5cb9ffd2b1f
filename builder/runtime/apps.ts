// The apps of a build, at run time.
import type { WorkerOptions } from 'node:worker_threads';
import { appModule } from '../../modules/http/handlers/app/module.ts';
import { ConfigError, definePlugin, type Host, type Plugin } from '../../sdk/index.ts';
import { GlobalKey } from './assets.ts';

/** What the package that tsbuild makes of an app exports. */
interface PackedApp {
  readonly tsddyApp: string;
  load(): Promise<unknown>;
}

const isApp = (exports: unknown): exports is PackedApp =>
  typeof Object(exports).tsddyApp === 'string';

const spawn = (options: WorkerOptions) =>
  Reflect.get(globalThis, Symbol.for(GlobalKey.spawn))(options);

/** The plugin that a package stands for, if it is an app. The app's own code is not loaded. */
export const appPlugin = (exports: unknown): Plugin | undefined =>
  isApp(exports) ? definePlugin({ modules: [appModule(exports.tsddyApp, spawn)] }) : undefined;

/** An app whose name is taken would break every Caddyfile. */
export function checkAppNames(
  plugins: readonly { exports: unknown }[],
  modules: Host['modules'],
): void {
  const directives = [...modules.values()].flatMap(({ caddyfile }) =>
    caddyfile.map((each) => each.directive),
  );
  for (const { tsddyApp: name } of plugins.map(({ exports }) => exports).filter(isApp)) {
    const uses = directives.filter((each) => each === name);
    if (uses.length > 1) {
      throw new ConfigError(`--app: "${name}" is already a directive`, {
        hint: 'choose another name',
      });
    }
  }
}

/** Runs an app on the thread that was started for it. */
export async function enterApp(name: string, plugins: readonly { exports: unknown }[]) {
  const { runApp } = await import('../../modules/http/handlers/app/thread.ts');
  const apps = plugins.map(({ exports }) => exports).filter(isApp);
  await runApp(async () => apps.find(({ tsddyApp }) => tsddyApp === name)?.load());
}
