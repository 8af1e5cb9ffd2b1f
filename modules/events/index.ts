import { definePlugin } from '../../sdk/index.ts';

/** Handlers for events. */
export default definePlugin({ modules: [] });
