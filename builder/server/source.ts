import type { Module, Plugin } from '../../sdk/index.ts';

/**
 * A plugin or its one module, or where every thread can import one: a file's URL, its path from the working directory,
 * or the name of a package that is installed there.
 */
export type PluginSource = Plugin | Module | URL | string;
