import { definePlugin } from '../../../sdk/index.ts';

/** The request matchers. */
export default definePlugin({ modules: [] });
