import { definePlugin } from '../../../sdk/index.ts';

/** The handlers that route, rewrite and guard requests. */
export default definePlugin({ modules: [] });
