import { definePlugin } from '../../../../sdk/index.ts';

/** The file server. */
export default definePlugin({ modules: [] });
