// Puts a single-executable blob into a Linux Node. `node --build-sea` takes seconds for this, since
// it rewrites the whole file; all that Node looks for is a note in a segment that is loaded.
import { ConfigError } from '../../sdk/index.ts';

const FUSE = 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2:';
const NOTE_NAME = 'NODE_SEA_BLOB\0';
const MAGIC_64_BIT_LITTLE_ENDIAN = '\x7fELF\x02\x01';
const SEGMENT_SIZE = 56;
const Type = { load: 1, note: 4, table: 6 };
const Header = { tableOffset: 32, segmentCount: 56 };
/** The offsets of the 64-bit fields in a segment's entry. */
const Field = { offset: 8, address: 16, physical: 24, fileSize: 32, memorySize: 40, align: 48 };
const READABLE = 4;

const roundUp = (size: number, unit: number) => Math.ceil(size / unit) * unit;
const get = (bytes: Buffer, at: number) => Number(bytes.readBigUInt64LE(at));
const isOfType = (type: number) => (segment: Buffer) => segment.readUInt32LE(0) === type;

function segmentOf(
  type: number,
  base: number,
  offset: number,
  size: number,
  align: number,
): Buffer {
  const entry = Buffer.alloc(SEGMENT_SIZE);
  entry.writeUInt32LE(type, 0);
  entry.writeUInt32LE(READABLE, 4);
  const set = (field: number, value: number) => entry.writeBigUInt64LE(BigInt(value), field);
  set(Field.offset, offset);
  set(Field.address, base + offset);
  set(Field.physical, base + offset);
  set(Field.fileSize, size);
  set(Field.memorySize, size);
  set(Field.align, align);
  return entry;
}

function noteOf(blob: Buffer): Buffer {
  const start = 12 + roundUp(NOTE_NAME.length, 4);
  const note = Buffer.alloc(start + roundUp(blob.length, 4));
  note.writeUInt32LE(NOTE_NAME.length, 0);
  note.writeUInt32LE(blob.length, 4);
  note.write(NOTE_NAME, 12);
  blob.copy(note, start);
  return note;
}

/** The parts of the executable, in order. `node` is changed in place and is the first of them. */
export function injectIntoElf(node: Buffer, blob: Buffer): Buffer[] {
  const fuse = node.indexOf(`${FUSE}0`);
  if (node.toString('latin1', 0, 6) !== MAGIC_64_BIT_LITTLE_ENDIAN || fuse < 0) {
    throw new ConfigError(
      'the runtime is not a 64-bit Linux Node that can become a single executable',
    );
  }
  const segments = Array.from({ length: node.readUInt16LE(Header.segmentCount) }, (_, index) => {
    const start = get(node, Header.tableOffset) + index * SEGMENT_SIZE;
    return node.subarray(start, start + SEGMENT_SIZE);
  });
  const loads = segments.filter(isOfType(Type.load));
  const base = Math.min(...loads.map((each) => get(each, Field.address)));
  const end = Math.max(
    ...loads.map((each) => get(each, Field.address) + get(each, Field.memorySize)),
  );
  const page = Math.max(...loads.map((each) => get(each, Field.align)));

  // The longer table moves into the new segment. Older kernels find it at base + its file offset.
  const offset = roundUp(Math.max(node.length, end - base), page);
  const tableSize = (segments.length + 2) * SEGMENT_SIZE;
  const note = noteOf(blob);
  const table = segments
    .map((each) =>
      isOfType(Type.table)(each) ? segmentOf(Type.table, base, offset, tableSize, 8) : each,
    )
    .concat(
      segmentOf(Type.load, base, offset, tableSize + note.length, page),
      segmentOf(Type.note, base, offset + tableSize, note.length, 4),
    );
  node.writeBigUInt64LE(BigInt(offset), Header.tableOffset);
  node.writeUInt16LE(table.length, Header.segmentCount);
  node.write('1', fuse + FUSE.length);
  return [node, Buffer.alloc(offset - node.length), ...table, note];
}
