// A UDP socket on Linux's own calls. node:dgram cannot answer from the address that a client has
// sent to, which a server with several addresses must. It also takes a system call and a buffer for
// each datagram, where these take one call for dozens. The layouts are those of both 64-bit targets.
import { SocketAddress } from 'node:net';
import { ffi, ownLibrary, pin, takes } from '../quic/openssl.ts';
import type { Route } from '../quic/paths.ts';
import { BUFFER_BYTES, type BoundSocket, type OnDatagram, type UdpSocket } from './udp.ts';

const [P, INT] = ['pointer', 'int32'] as const;
const system = ownLibrary.getFunctions({
  bind: takes(INT, INT, P, INT),
  close: takes(INT, INT),
  connect: takes(INT, INT, P, INT),
  socket: takes(INT, INT, INT, INT),
  recvmmsg: takes(INT, INT, P, INT, INT, P),
  sendmsg: takes(INT, INT, P, INT),
  setsockopt: takes(INT, INT, INT, INT, P, INT),
  __errno_location: takes(P),
});
const errno = system.__errno_location();

/** The level and the name of each option. The last three name control messages too. */
const Option = {
  reuseAddress: [1, 2],
  sendBuffer: [1, 7],
  receiveBuffer: [1, 8],
  mtuDiscovery4: [0, 10],
  mtuDiscovery6: [41, 23],
  reportDestination6: [41, 49],
  destination4: [0, 8],
  destination6: [41, 50],
  segmentSize: [17, 103],
} as const;
const [AF_INET, PROBE_MTU, TRUNCATED, DONT_WAIT, EAGAIN] = [2, 3, 0x20, 0x40, 11];

/** Where the members of a `struct mmsghdr` are. */
const Header = {
  name: 0,
  nameSize: 8,
  vector: 16,
  vectorSize: 24,
  control: 32,
  controlSize: 40,
  flags: 48,
  length: 56,
  size: 64,
};
/** Where the parts of one message are, in the memory that its header points to. */
const Part = { vector: 0, name: 16, control: 48, bytes: 128, size: 2048 };
const [NAME_BYTES, CONTROL_BYTES, CONTROL_HEADER] = [28, Part.bytes - Part.control, 16];
const BATCH = 64;
/** A datagram socket that does not block and that no child process inherits. */
const SOCKET_TYPE = 0x80802;
/** Each takes a descriptor. */
const MOST_KEPT_ROUTES = 4096;

/** The headers and the memory of some messages. */
function messages(count: number) {
  const [headers, parts] = [pin(count * Header.size), pin(count * Part.size)];
  for (let i = 0; i < count; i++) {
    const [header, part] = [i * Header.size, i * Part.size];
    const addressOf = (offset: number) => parts.pointer + BigInt(part + offset);
    for (const member of ['name', 'vector', 'control'] as const) {
      headers.bytes.writeBigUInt64LE(addressOf(Part[member]), header + Header[member]);
    }
    headers.bytes.writeUInt32LE(1, header + Header.vectorSize);
    headers.bytes.writeUInt32LE(NAME_BYTES, header + Header.nameSize);
    headers.bytes.writeUInt32LE(CONTROL_BYTES, header + Header.controlSize);
    parts.bytes.writeBigUInt64LE(addressOf(Part.bytes), part + Part.vector);
    parts.bytes.writeUInt32LE(Part.size - Part.bytes, part + Part.vector + 8);
  }
  return { headers: headers.bytes, parts: parts.bytes, pointer: headers.pointer };
}

const incoming = messages(BATCH);
const outgoing = messages(1);

/** With the peer's `sockaddr` and our IP as the system writes them, one byte in each character. */
interface SystemRoute extends Route {
  readonly name: string;
  readonly local: string;
}

function addressText(raw: string): string {
  const bytes = Buffer.from(raw, 'latin1');
  if (bytes.length !== 16) return bytes.join('.');
  const address = bytes.toString('hex').replaceAll(/.{4}(?!$)/g, '$&:');
  return new SocketAddress({ address, family: 'ipv6' }).address;
}

const routes = new Map<string, SystemRoute>();

const MAPPED_IPV4 = `${'\0'.repeat(10)}\xff\xff`;

/** An IPv4 peer has the same route on sockets of both families, and both can send on it. */
function newRoute(name: string, local: string): SystemRoute {
  if (name.startsWith(MAPPED_IPV4, 8)) {
    const short = String.fromCharCode(AF_INET, 0) + name.slice(2, 4) + name.slice(20, 24);
    return newRoute(short.padEnd(16, '\0'), local.slice(MAPPED_IPV4.length));
  }
  return {
    name,
    local,
    remoteAddress: addressText(
      name.charCodeAt(0) === AF_INET ? name.slice(4, 8) : name.slice(8, 24),
    ),
    remotePort: name.charCodeAt(2) * 256 + name.charCodeAt(3),
    localAddress: addressText(local),
  };
}

function routeOf(name: string, local: string): SystemRoute {
  if (routes.size > 4096) routes.clear();
  return routes.getOrInsertComputed(name + local, () => newRoute(name, local));
}

function receiveBatch(fd: number, onDatagram: OnDatagram): void {
  const { headers, parts, pointer } = incoming;
  const count = system.recvmmsg(fd, pointer, BATCH, DONT_WAIT, 0n);
  for (let i = 0; i < count; i++) {
    const [header, part] = [i * Header.size, i * Part.size];
    const [name, control] = [part + Part.name, part + Part.control];
    const nameSize = Math.min(headers.readUInt32LE(header + Header.nameSize), NAME_BYTES);
    const type =
      headers.readUInt32LE(header + Header.controlSize) > 0 && parts.readInt32LE(control + 12);
    const at = control + CONTROL_HEADER;
    const local =
      type === Option.destination6[1]
        ? parts.toString('latin1', at, at + 16)
        : type === Option.destination4[1]
          ? parts.toString('latin1', at + 4, at + 8)
          : '';
    headers.writeUInt32LE(NAME_BYTES, header + Header.nameSize);
    headers.writeUInt32LE(CONTROL_BYTES, header + Header.controlSize);
    const route = routeOf(parts.toString('latin1', name, name + nameSize), local);
    if (route.remotePort === 0 || headers.readInt32LE(header + Header.flags) & TRUNCATED) continue;
    const start = part + Part.bytes;
    onDatagram(parts, start, start + headers.readUInt32LE(header + Header.length), route);
  }
}

/** Sends `length` bytes, which the system cuts into datagrams of `size`. False if it has not. */
function sendMessage(
  fd: number,
  { name, local }: SystemRoute,
  bytes: bigint,
  length: number,
  size: number,
) {
  const { headers, parts, pointer } = outgoing;
  let at = Part.control;
  /** Returns where the data of the control message go. */
  const control = ([level, type]: readonly [number, number], dataSize: number) => {
    const start = at;
    at += CONTROL_HEADER + Math.ceil(dataSize / 8) * 8;
    parts.fill(0, start, at).writeUInt32LE(CONTROL_HEADER + dataSize, start);
    parts.writeInt32LE(level, start + 8);
    parts.writeInt32LE(type, start + 12);
    return start + CONTROL_HEADER;
  };
  if (local.length === 16) parts.write(local, control(Option.destination6, 20), 'latin1');
  else if (local) parts.write(local, control(Option.destination4, 12) + 4, 'latin1');
  if (length > size) parts.writeUInt16LE(size, control(Option.segmentSize, 2));
  headers.writeUInt32LE(parts.write(name, Part.name, 'latin1'), Header.nameSize);
  headers.writeUInt32LE(at - Part.control, Header.controlSize);
  parts.writeBigUInt64LE(bytes, Part.vector);
  parts.writeUInt32LE(length, Part.vector + 8);
  return system.sendmsg(fd, pointer, DONT_WAIT) >= 0;
}

/** What Node has but does not export. The runtime is pinned, and the tests depend on it. */
interface Pipe {
  onread(): void;
  open(fd: number): number;
  useUserBuffer(buffer: Buffer): void;
  readStart(): number;
  readStop(): number;
  close(): void;
}

/** Calls back whenever there is something to read. A pipe with no room to read into does just that. */
function watch(fd: number, onReadable: () => void): Pipe {
  const pipe: Pipe = new (Object(process).binding('pipe_wrap').Pipe)(0);
  pipe.onread = onReadable;
  if (pipe.open(fd) < 0) throw new Error('the socket cannot be watched');
  pipe.useUserBuffer(Buffer.alloc(0));
  pipe.readStart();
  return pipe;
}

const setOption = (fd: number, [level, name]: readonly [number, number], value: number) =>
  system.setsockopt(fd, level, name, Int32Array.of(value), 4) === 0;

function prepareToReceive(fd: number): void {
  setOption(fd, Option.receiveBuffer, BUFFER_BYTES);
  if (!setOption(fd, Option.reportDestination6, 1)) setOption(fd, Option.destination4, 1);
}

/** A socket that is connected to one peer gets that peer's datagrams, ahead of the port's own. */
function connectedSocket({ name, local }: SystemRoute, port: number): number | undefined {
  const [peer, own] = [Buffer.from(name, 'latin1'), Buffer.from(name, 'latin1')];
  const family = peer.readUInt16LE(0);
  own.writeUInt16BE(port, 2);
  own.write(local, family === AF_INET ? 4 : 8, 'latin1');
  const fd = system.socket(family, SOCKET_TYPE, 0);
  if (fd < 0) return undefined;
  setOption(fd, Option.reuseAddress, 1);
  prepareToReceive(fd);
  if (system.bind(fd, own, own.length) === 0 && system.connect(fd, peer, peer.length) === 0)
    return fd;
  system.close(fd);
  return undefined;
}

export function linuxSocket({ fd, localPort }: BoundSocket, onDatagram: OnDatagram): UdpSocket {
  const set = setOption.bind(undefined, fd);
  prepareToReceive(fd);
  set(Option.sendBuffer, BUFFER_BYTES);
  set(Option.mtuDiscovery6, PROBE_MTU);
  let cutsSegments = set(Option.segmentSize, 0);
  let isOpen = true;
  const read = (each: number) => watch(each, () => receiveBatch(each, onDatagram));
  const pipe = read(fd);
  /** By peer and local address. */
  const kept = new Map<string, Pipe>();
  return {
    forbidsFragments: set(Option.mtuDiscovery4, PROBE_MTU),
    send(route: SystemRoute, bytes, end, size) {
      if (!isOpen || end > bytes.length) return;
      const pointer = ffi.getRawPointer(bytes);
      const isBatch = end > size && cutsSegments;
      if (isBatch && (sendMessage(fd, route, pointer, end, size) || ffi.getInt32(errno) === EAGAIN))
        return;
      let worked = true;
      for (let at = 0; at < end; at += size) {
        worked &&= sendMessage(fd, route, pointer + BigInt(at), Math.min(size, end - at), size);
      }
      // Some network devices take the datagrams only one by one.
      if (isBatch && worked) cutsSegments = false;
    },
    handOver(wanted: readonly SystemRoute[]) {
      pipe.readStop();
      set(Option.reuseAddress, 1);
      const lost = wanted.filter((route) => {
        const key = route.name + route.local;
        const isNew = !kept.has(key) && kept.size < MOST_KEPT_ROUTES;
        const connected = isNew ? connectedSocket(route, localPort) : undefined;
        if (connected !== undefined) kept.set(key, read(connected));
        return !kept.has(key);
      });
      set(Option.reuseAddress, 0);
      return lost;
    },
    close() {
      isOpen = false;
      for (const each of [pipe, ...kept.values()]) each.close();
    },
  };
}
