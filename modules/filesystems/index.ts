import { definePlugin } from '../../sdk/index.ts';

/** Where files are read from. */
export default definePlugin({ modules: [] });
