// Reads a MaxMind DB file into shared memory, and refuses one that is not whole. The file is a
// search tree, 16 zero bytes, the records, and a marker with the metadata behind it.
import { open, stat } from 'node:fs/promises';
import { Reader } from 'mmdb-lib';
import { messageOf, shareThread } from 'tsddy/sdk';

const MARKER = Buffer.from('\xab\xcd\xefMaxMind.com', 'latin1');
const MOST_METADATA_BYTES = 128 * 1024;
const MOST_FILE_BYTES = 2 ** 31 - 1;
const SEPARATOR = Buffer.alloc(16);
const NODES_AT_ONCE = 16_384;
/** The types that a record can have, in the top three bits of its first byte. */
const [POINTER, MAP] = [1, 7];

/** A text that changes whenever the file does. */
export const stampOf = (file: string): Promise<string> =>
  stat(file).then(
    ({ ino, size, mtimeMs, ctimeMs }) => [ino, size, mtimeMs, ctimeMs].join(),
    String,
  );

async function readShared(file: string): Promise<SharedArrayBuffer> {
  const before = await stampOf(file);
  const info = await stat(file);
  if (!info.isFile()) throw new Error('it is not a file');
  if (info.size > MOST_FILE_BYTES) throw new Error('it is larger than 2 GiB');
  await using handle = await open(file);
  const memory = new SharedArrayBuffer(info.size);
  for (let at = 0, count = 1; count > 0 && at < info.size; at += count) {
    count = (await handle.read(new Uint8Array(memory, at))).bytesRead;
  }
  if ((await stampOf(file)) !== before) throw new Error('it changed while it was being read');
  return memory;
}

/** Where a node leads for a bit of 0 or 1. With 28 bits, the two share the byte between them. */
function branchOf(bytes: Buffer, recordSize: number, node: number, bit: number): number {
  const start = (node * recordSize) / 4;
  if (recordSize === 32) return bytes.readUInt32BE(start + bit * 4);
  if (recordSize === 24) return bytes.readUIntBE(start + bit * 3, 3);
  const top = (bytes.readUInt8(start + 3) >> (bit ? 0 : 4)) & 15;
  return top * 2 ** 24 + bytes.readUIntBE(start + bit * 4, 3);
}

function metadataOf(bytes: Buffer) {
  try {
    return new Reader(bytes).metadata;
  } catch (error) {
    throw new Error(`its metadata is damaged: ${messageOf(error)}`);
  }
}

/** The library trusts its input, so a download with holes in it would give wrong answers. */
async function verify(bytes: Buffer): Promise<void> {
  const tail = Math.max(0, bytes.length - MOST_METADATA_BYTES);
  const marker = bytes.subarray(tail).lastIndexOf(MARKER);
  if (marker < 0) throw new Error('it is not a MaxMind database (.mmdb), or only a part of one');
  const end = tail + marker;
  const { binaryFormatMajorVersion, nodeCount, recordSize, searchTreeSize } = metadataOf(bytes);
  if (binaryFormatMajorVersion !== 2) throw new Error('it is not in version 2 of the format');
  const separator = bytes.subarray(searchTreeSize, searchTreeSize + SEPARATOR.length);
  if (!(nodeCount > 0) || !separator.equals(SEPARATOR)) {
    throw new Error('its search tree is not of the size that it declares');
  }

  function isSound(branch: number): boolean {
    if (branch <= nodeCount) return branch > 0;
    const record = searchTreeSize + branch - nodeCount;
    const type = record < end ? bytes.readUInt8(record) >> 5 : 0;
    return type === MAP || type === POINTER;
  }
  for (let node = 0; node < nodeCount; node++) {
    const left = branchOf(bytes, recordSize, node, 0);
    if (!isSound(left) || !isSound(branchOf(bytes, recordSize, node, 1))) {
      throw new Error(`it is damaged: node ${node} of its search tree leads nowhere`);
    }
    if (node % NODES_AT_ONCE === 0) await shareThread();
  }
}

export async function readDatabase(file: string): Promise<SharedArrayBuffer> {
  const memory = await readShared(file);
  await verify(Buffer.from(memory));
  return memory;
}
