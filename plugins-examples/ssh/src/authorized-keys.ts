// OpenSSH's authorized_keys. A line with an option that cannot be honoured admits nobody.
import { createHash, createPublicKey } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import ssh2, { type ParsedKey } from 'ssh2';
import { IpRanges, messageOf, splitHostPort, type Logger } from 'tsddy/sdk';

const KEY_TYPE = /^(ssh-ed25519|ssh-rsa|ecdsa-sha2-nistp(256|384|521))$/;
const STARTS_WITH_KEY = /^(ssh|ecdsa|sk)-\S+\s/;
const OPTION = /([\w-]+)(?:="((?:\\"|\\(?!")|[^"\\])*)")?(,|\s+)/y;
/** These forbid what this server never does. */
const ALWAYS_SO = ['no-agent-forwarding', 'no-x11-forwarding', 'no-user-rc'];
const LARGEST_FILE = 2 ** 20;

/** What the options of a line leave to its key. */
interface Restrictions {
  command?: string;
  allowsTerminal: boolean;
  allowsForwarding: boolean;
  /** If there are any, the only destinations, as the client must write them. A port may be `*`. */
  permitted: [host: string, port: string][];
  /** On the clock of `Date.now()`. */
  expires: number;
  isFrom(address: string): boolean;
}

export interface AuthorizedKey extends Readonly<Restrictions> {
  readonly key: ParsedKey;
  /** The key as clients send it. */
  readonly blob: Buffer;
  /** The options as they were written. */
  readonly options: string;
}

export const fingerprintOf = (blob: Buffer): string =>
  `SHA256:${createHash('sha256').update(blob).digest('base64').replace(/=+$/, '')}`;

function parseSources(list: string): Restrictions['isFrom'] {
  const patterns = list.split(',');
  if (patterns.some((pattern) => !/^!?[\da-f.:]+(\/\d+)?$/i.test(pattern))) {
    throw new Error('the option from takes only IP addresses and CIDR ranges here');
  }
  const allowed = new IpRanges(patterns.filter((pattern) => !pattern.startsWith('!')));
  const denied = new IpRanges(patterns.flatMap((each) => (each[0] === '!' ? each.slice(1) : [])));
  return (address) => allowed.contains(address) && !denied.contains(address);
}

function parseExpiry(text: string): number {
  const [, year, month, day, hour = '00', minute = '00', second = '00', zone] =
    /^(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?(Z?)$/.exec(text) ?? [];
  const time = year && Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}${zone}`);
  if (!time) throw new Error('the option expiry-time must be YYYYMMDD[HHMM[SS]][Z]');
  return time;
}

function applyFlag(to: Restrictions, name: string): void {
  if (name === 'restrict') to.allowsTerminal = to.allowsForwarding = false;
  else if (/^(no-)?pty$/.test(name)) to.allowsTerminal = name === 'pty';
  else if (/^(no-)?port-forwarding$/.test(name)) to.allowsForwarding = !name.startsWith('no-');
  else if (!ALWAYS_SO.includes(name)) throw new Error(`the option ${name} is not built`);
}

function applyValue(to: Restrictions, name: string, value: string): void {
  if (name === 'command') to.command = value;
  else if (name === 'from') to.isFrom = parseSources(value);
  else if (name === 'expiry-time') to.expires = parseExpiry(value);
  else if (name === 'permitopen') {
    const [host, port] = splitHostPort(value);
    if (!/^(\d+|\*)$/.test(port)) throw new Error('the option permitopen must be host:port');
    to.permitted.push([host, port]);
  } else throw new Error(`the option ${name} is not built`);
}

/** Reads the options at the start of a line, and tells where they end. */
function readOptions(line: string, into: Restrictions): number {
  if (STARTS_WITH_KEY.test(line)) return 0;
  const seen = new Set<string>();
  for (OPTION.lastIndex = 0; ;) {
    const [, written, value, after] = OPTION.exec(line) ?? [];
    if (!written) throw new Error('expected a line of authorized_keys, or a file:// URL');
    const name = written.toLowerCase();
    if (value === undefined) applyFlag(into, name);
    else if (seen.has(name)) throw new Error(`the option ${name} is given twice`);
    else applyValue(into, name, value.replaceAll('\\"', '"'));
    if (name !== 'permitopen') seen.add(name);
    if (after !== ',') return OPTION.lastIndex;
  }
}

export function parseAuthorizedKey(text: string): AuthorizedKey {
  const line = text.trim();
  if (line.includes('\n')) throw new Error('expected one key, not several lines');
  const restrictions: Restrictions = {
    allowsTerminal: true,
    allowsForwarding: true,
    permitted: [],
    expires: Infinity,
    isFrom: () => true,
  };
  const end = readOptions(line, restrictions);
  const [type = '', encoded] = line.slice(end).split(/\s+/);
  if (!KEY_TYPE.test(type))
    throw new Error(`keys of the type "${type.slice(0, 50)}" are not built`);
  const key = ssh2.utils.parseKey(`${type} ${encoded}`);
  if (key instanceof Error) throw new Error(`the ${type} key is damaged`);
  const bits = createPublicKey(key.getPublicPEM()).asymmetricKeyDetails?.modulusLength;
  if (bits && bits < 2048) throw new Error('an RSA key needs at least 2048 bits');
  return { ...restrictions, key, blob: key.getPublicSSH(), options: line.slice(0, end).trim() };
}

/** A file of keys. While it cannot be read, it has none. */
export class KeyFile {
  keys: readonly AuthorizedKey[] = [];
  failure: string | undefined;
  readonly path: string;
  readonly #log: Logger;
  #version = '';

  constructor(path: string, log: Logger) {
    this.path = path;
    this.#log = log;
    this.refresh();
  }

  refresh(): void {
    try {
      this.#read();
      this.failure = undefined;
    } catch (error) {
      this.failure = `cannot use the keys in ${this.path}: ${messageOf(error)}`;
      if (this.#version) this.#log.error(this.failure);
      this.#version = '';
      this.keys = [];
    }
  }

  #read(): void {
    const stats = statSync(this.path);
    const version = `${stats.ino} ${stats.ctimeMs} ${stats.size}`;
    if (version === this.#version) return;
    if (!stats.isFile() || stats.size > LARGEST_FILE)
      throw new Error('it is no file of up to 1 MiB');
    if (stats.mode & 0o002 && process.platform !== 'win32')
      throw new Error('anyone may write to it');
    this.keys = readFileSync(this.path, 'utf8')
      .split('\n')
      .flatMap((line, index) => {
        try {
          return /^\s*(#|$)/.test(line) ? [] : parseAuthorizedKey(line);
        } catch (error) {
          const where = { file: this.path, line: index + 1 };
          this.#log.warn('a key is refused', { ...where, reason: messageOf(error) });
          return [];
        }
      });
    this.#version = version;
  }
}
