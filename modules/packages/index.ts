import { definePlugin } from '../../sdk/index.ts';
import addPackage from './add-package.ts';
import removePackage from './remove-package.ts';
import upgrade from './upgrade.ts';

/** The commands with which a build replaces itself. */
export default definePlugin({ modules: [addPackage, removePackage, upgrade] });
