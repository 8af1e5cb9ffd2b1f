import { definePlugin } from '../../sdk/index.ts';

/** The standard storages. */
export default definePlugin({ modules: [] });
