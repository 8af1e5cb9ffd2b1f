import { definePlugin } from '../../sdk/index.ts';

/** The admin API. */
export default definePlugin({ modules: [] });
