// How `tsbuild dev` shows what its server writes to standard error.
import { styleText } from 'node:util';

type Style = Parameters<typeof styleText>[0];

const COLORS: Record<string, Style> = { debug: 'magenta', info: 'blue', warn: 'yellow' };
const FRAME = /^\s+at /;
/** A frame of Node's or tsddy's own code, or one without a place. */
const FOREIGN_FRAME =
  /^\s+at (?:.* \(|async )?(?:node:|tsddy\/|file:\S+\/node(?:\.exe)?\/|<anonymous>\)?$|index \d)/;

const styled = (style: Style, text: string) => styleText(style, text, { stream: process.stderr });

/** Text from a client must not start a line of its own, or steer the terminal. */
const printable = (text: string) =>
  text.replace(
    /\p{Cc}/gu,
    (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );

function fieldText([name, value]: [string, unknown]): string {
  const { method, host, uri } = Object(value);
  const brief = name === 'request' && method && uri ? `${method} ${host}${uri}` : value;
  const text = typeof brief === 'string' && /^[^\s"]+$/.test(brief) ? brief : JSON.stringify(brief);
  return styled('dim', `${printable(name)}=`) + printable(text);
}

/** The frames of the author's own code, or all of them if it has none. */
function stackLines(stack: string): string[] {
  const lines = stack.split('\n');
  const own = lines.filter((line) => !FOREIGN_FRAME.test(line));
  return (own.some((line) => FRAME.test(line)) ? own : lines).map(
    (line) => `    ${printable(line)}`,
  );
}

function entryOf(line: string): Record<string, unknown> {
  try {
    return line.startsWith('{') ? JSON.parse(line) : {};
  } catch {
    return {};
  }
}

/** A log entry as text for people, with its stack below it. Other lines pass, but for foreign frames. */
export function readableLine(line: string): string {
  const { level, ts, logger, msg, stack, stacktrace, resp_headers: _, ...fields } = entryOf(line);
  if (typeof level !== 'string' || typeof msg !== 'string' || ts === undefined) {
    return FOREIGN_FRAME.test(line) ? '' : `${line}\n`;
  }
  const time = typeof ts === 'number' ? new Date(ts * 1000).toTimeString().slice(0, 8) : String(ts);
  const head = [
    styled('dim', printable(time)),
    styled(COLORS[level] ?? 'red', printable(level).toUpperCase().padEnd(5)),
    ...(logger ? [styled('cyan', printable(String(logger)))] : []),
    printable(msg),
    ...Object.entries(fields).map(fieldText),
  ];
  const stacks = [stack, stacktrace].flatMap((each) => (each ? stackLines(String(each)) : []));
  return `${[head.join(' '), ...stacks].join('\n')}\n`;
}
