import type { FileInfo } from '../../../../sdk/index.ts';
import { defineType, type StructType } from './values/struct.ts';
import { momentAt, timeType } from './values/time.ts';

const FOLDER = 2 ** 31;
const LINK = 2 ** 27;

/** Go's number for the type and permissions of a file. */
export function modeOf({ isDirectory, mode }: FileInfo, isLink = false): number {
  return isLink
    ? LINK + 0o777
    : (isDirectory ? FOLDER : 0) + (mode ?? (isDirectory ? 0o555 : 0o444));
}

function modeText(mode: number): string {
  const permissions = Array.from('rwxrwxrwx', (letter, index) =>
    mode & (256 >> index) ? letter : '-',
  );
  return (mode >= FOLDER ? 'd' : mode >= LINK ? 'L' : '-') + permissions.join('');
}

export const modeType: StructType<number> = defineType<number>('fs.FileMode', {
  text: modeText,
  underlying: BigInt,
  members: {
    IsDir: (mode) => mode >= FOLDER,
    IsRegular: (mode) => mode < LINK,
    Perm: (mode) => modeType.make(mode & 0o777),
  },
});

export const fileInfoType = defineType<FileInfo & { name: string }>('*os.fileStat', {
  members: {
    Name: ({ name }) => name,
    Size: ({ size }) => BigInt(size),
    IsDir: ({ isDirectory }) => isDirectory,
    ModTime: ({ modified }) => timeType.make(momentAt(modified)),
    Mode: (info) => modeType.make(modeOf(info)),
  },
});
