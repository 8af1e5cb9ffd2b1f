import type { MaybePromise } from './module.ts';

/** What is known of a file or folder. */
export interface FileInfo {
  readonly size: number;
  /** Milliseconds since 1970; 0 if unknown. */
  readonly modified: number;
  /** The same time in nanoseconds, where it is known so exactly. ETags are made from it. */
  readonly modifiedNanoseconds?: bigint;
  readonly isDirectory: boolean;
  /** Permission bits. */
  readonly mode?: number;
  /** Changes whenever the content may have changed. Files without one are never cached. */
  readonly version?: string;
}

/** One entry of a folder. A symbolic link is described by its target. */
export interface DirectoryEntry extends FileInfo {
  readonly name: string;
  /** Where the entry points, if it is a symbolic link. */
  readonly linkTarget?: string;
}

/** A file that is open for reading. */
export interface OpenFile {
  /** The file as it was opened. */
  readonly info: FileInfo;
  /** Up to `length` bytes from `position`; none at the end of the file. */
  read(position: number, length: number): MaybePromise<Uint8Array>;
  close(): MaybePromise<void>;
}

/** Gives the entries of a folder. */
export interface ListFolder {
  (path: string): MaybePromise<DirectoryEntry[]>;
  /**
   * Optional, where a folder can be read bit by bit without waiting. It gives those entries whose
   * names are wanted, in batches that take a millisecond or so to make and may be empty. The server
   * then never holds a huge folder whole. It belongs to `list`, so what replaces that drops it too.
   */
  scan?(path: string, isWanted: (name: string) => boolean): Iterable<DirectoryEntry[]>;
}

/**
 * `filesystems.*`: files to serve. A path is the site's root joined with a cleaned request path.
 * Failures carry Node's `code`, such as `ENOENT` or `EACCES`. Called on the threads that serve.
 */
export interface FileSystem {
  /** Follows symbolic links. Undefined if there is no such file. */
  stat(path: string): MaybePromise<FileInfo | undefined>;
  list: ListFolder;
  open(path: string): MaybePromise<OpenFile>;
}

/** The app `filesystems`: the file systems that the config has named. */
export interface FileSystemsApp {
  /** The file system of that name; the empty name and `default` give the disk. */
  get(name: string): FileSystem | undefined;
}
