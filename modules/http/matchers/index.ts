import { definePlugin } from '../../../sdk/index.ts';
import path from './path/matcher.ts';

/** The request matchers. */
export default definePlugin({ modules: [path] });
