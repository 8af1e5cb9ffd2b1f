import type { Plugin } from '../../sdk/index.ts';

/**
 * A plugin, or where every thread can import one: a file's URL, its path from the working directory,
 * or the name of a package that is installed there.
 */
export type PluginSource = Plugin | URL | string;
