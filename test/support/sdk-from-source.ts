import { registerHooks } from 'node:module';
import { pathToFileURL } from 'node:url';
import { SDK_ENTRIES, sdkFile } from '../../registry/home.ts';

/** Lets the first-party plugins that are imported from now on find the SDK of this checkout. */
export function resolveSdkFromSource() {
  registerHooks({
    resolve: (name, context, next) =>
      next(SDK_ENTRIES.includes(name) ? pathToFileURL(sdkFile(name)).href : name, context),
  });
}
