import { definePlugin } from '../../../../sdk/index.ts';

/** The reverse proxy. */
export default definePlugin({ modules: [] });
