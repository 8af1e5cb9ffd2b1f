import { writeFileSync } from 'node:fs';
import { workerData } from 'node:worker_threads';
import { Server, type Build } from '../../core/index.ts';
import * as handlers from '../../sdk/handlers/index.ts';
import * as http1 from '../../sdk/http1/index.ts';
import * as sdk from '../../sdk/index.ts';
import * as net from '../../sdk/net/index.ts';
import { enter } from '../entry.ts';
import { pluginOf, standardBuild } from '../standard-build.ts';
import { appPlugin, checkAppNames, enterApp } from './apps.ts';
import { Asset, GlobalKey, listedFiles, type ReadAsset } from './assets.ts';

// This file is imported before any plugin.
Reflect.set(globalThis, Symbol.for(GlobalKey.sdk), {
  'tsddy/sdk': sdk,
  'tsddy/sdk/handlers': handlers,
  'tsddy/sdk/http1': http1,
  'tsddy/sdk/net': net,
});

/** What tsbuild has put into a bundle. */
export interface Contents {
  readonly plugins: readonly { package: string; version: string; exports: unknown }[];
  readonly without: readonly string[];
  readonly knownPlugins: readonly sdk.KnownPlugin[];
}

/** A bundle, as its loader sees it. */
export interface Program {
  run(read: ReadAsset, spawnWorker: Build['spawnWorker']): void;
  /** Writes each module's ID and package to a JSON file and exits, or says why they do not load. */
  writeModules(file: string): void;
}

export function program({ plugins, without, knownPlugins }: Contents): Program {
  function buildOf(read: ReadAsset): Build {
    const entries = plugins.map(({ exports, ...entry }) => ({
      ...entry,
      plugin: appPlugin(exports) ?? pluginOf(exports),
    }));
    const embedded = () => listedFiles(read, Asset.embedded);
    return { ...standardBuild(entries, { without, embedded }), knownPlugins: () => knownPlugins };
  }
  return {
    run(read, spawnWorker) {
      Reflect.set(globalThis, Symbol.for(GlobalKey.spawn), spawnWorker);
      // On a thread that a module has defined, the SDK is already at work.
      if (workerData?.definedThread) return;
      if (workerData?.app) return void enterApp(workerData.app, plugins);
      const build = { ...buildOf(read), lock: read(Asset.lock)?.toString(), spawnWorker };
      enter(Reflect.get(globalThis, Symbol.for(GlobalKey.dev))?.(build) ?? build);
    },
    writeModules(file) {
      try {
        const { modules } = new Server(buildOf(() => undefined));
        checkAppNames(plugins, modules);
        writeFileSync(
          file,
          JSON.stringify([...modules.values()].map((each) => [each.id, each.package])),
        );
        process.exit(0);
      } catch (error) {
        console.error(sdk.describeError(error));
        process.exit(1);
      }
    },
  };
}
