import { definePlugin } from '../../../../sdk/index.ts';

/** Templates. */
export default definePlugin({ modules: [] });
