import { definePlugin } from '../../sdk/index.ts';

/** The config formats that are JSON in another spelling. */
export default definePlugin({ modules: [] });
