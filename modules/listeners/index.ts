import { definePlugin } from '../../sdk/index.ts';

/** The listener wrappers. */
export default definePlugin({ modules: [] });
