import { definePlugin } from '../../sdk/index.ts';

/** The commands that belong to no app. */
export default definePlugin({ modules: [] });
