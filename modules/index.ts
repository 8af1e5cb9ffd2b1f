import type { Plugin } from '../sdk/index.ts';
import http from './http/index.ts';

/**
 * The standard modules. Each is the default export of a file of its own, and only an index imports
 * that export, so that a build can leave it out.
 */
export const standardPlugins: readonly Plugin[] = [
  // One line for each index.
  http,
];
