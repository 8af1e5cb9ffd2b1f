import { definePlugin } from '../../sdk/index.ts';

/** Logs. */
export default definePlugin({ modules: [] });
