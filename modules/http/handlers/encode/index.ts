import { definePlugin } from '../../../../sdk/index.ts';

/** Compression. */
export default definePlugin({ modules: [] });
