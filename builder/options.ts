/** What to build. Paths are relative to `cwd`. Each option is the tsbuild flag of its name. */
export interface BuildOptions {
  /** Plugins: `NAME`, `NAME@RANGE`, `NAME=PATH`, a `.ts` or `.js` file, a tarball or a git URL. */
  readonly with?: readonly string[];
  /** `NAME=FILE`: Node apps, each of which becomes the handler and directive NAME. */
  readonly app?: readonly string[];
  /** `NAME=PLACE`: takes a plugin or any dependency from somewhere else. */
  readonly replace?: readonly string[];
  /** The IDs of standard modules to leave out. */
  readonly without?: readonly string[];
  /** `[ALIAS:]DIR`: folders for the `embedded` file system. */
  readonly embed?: readonly string[];
  /** Builds exactly what the lock says. */
  readonly frozen?: boolean;
  /** Builds what the lock says, and these plugins. */
  readonly add?: readonly string[];
  /** Builds what the lock says, less these plugins. */
  readonly remove?: readonly string[];
  /** Builds what the lock says, with these plugins moved on; all of them if the list is empty. */
  readonly update?: readonly string[];
  /** Such as `linux-arm64`. This machine by default. */
  readonly target?: string;
  /** The release of Node to build on. */
  readonly runtime?: string;
  /** `binary`, the default, or `js`. */
  readonly format?: string;
  readonly registry?: string;
  /** `tsddy`, `tsddy.exe` or `tsddy.js` by default. */
  readonly output?: string;
  /** `modules.lock` by default. */
  readonly lock?: string;
  /** The working directory by default. */
  readonly cwd?: string;
  /** Called as each step begins. */
  onStep?(step: string): void;
}

/** What has been built. */
export interface BuildResult {
  /** The absolute path of the binary or script. */
  readonly output: string;
  readonly bytes: number;
  readonly target: string;
  /** The release of Node. */
  readonly runtime: string;
  readonly plugins: readonly { name: string; version: string; modules: readonly string[] }[];
  readonly standardModules: readonly string[];
  /** What the user should know, such as that a locked plugin is no longer in the build. */
  readonly notes: readonly string[];
  /** What may fail at run time, such as a file that the code names and the build lacks. */
  readonly warnings: readonly string[];
}
