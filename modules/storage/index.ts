import { definePlugin } from '../../sdk/index.ts';
import command from './command.ts';
import fileSystem from './file-system/module.ts';
import memory from './memory.ts';
import takeOver from './take-over.ts';

/** The standard storages. */
export default definePlugin({ modules: [command, fileSystem, memory, takeOver] });
