import { definePlugin } from '../../../sdk/index.ts';

/** The Caddyfile. */
export default definePlugin({ modules: [] });
