import { Readable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { FAMILY, familyIn, isRunning } from '../../test/support/processes.ts';
import { eachLine } from './lines.ts';
import { runSubprocess } from './run.ts';

function run(command, options = {}) {
  const stop = new AbortController();
  const lines = [];
  const warnings = [];
  const log = {
    info: (message, { text }) => message === 'output' && lines.push(text),
    warn: (message) => warnings.push(message),
  };
  const result = runSubprocess(command, { log, signal: stop.signal, ...options });
  return { lines, warnings, result, stop: () => (stop.abort(), result) };
}

const sh = (script) => ['sh', '-c', script];

test.each([
  [['true'], {}, { exitCode: 0 }],
  [sh('exit 3'), {}, { exitCode: 3, failure: 'exited with status 3' }],
  [sh('kill $$'), {}, { failure: 'was ended by SIGTERM' }],
  [['sleep', '120'], { timeout: 20 }, { failure: 'timed out' }],
  [['true'], { timeout: 2 ** 40 }, { exitCode: 0 }],
  [['true'], { signal: AbortSignal.abort() }, { failure: 'was stopped' }],
  [['absent'], {}, { failure: 'could not start: the program absent was not found' }],
  [['true'], { cwd: '/absent' }, { failure: 'could not start: the folder /absent does not exist' }],
  [['echo', 'a\0b'], {}, { failure: expect.stringMatching(/^could not start: .*null bytes/) }],
])('%j with %j gives %j', async (command, options, expected) => {
  expect(await run(command, options).result).toEqual(expected);
});

test('arguments reach the program as they are, and both outputs reach the log', async () => {
  const { lines, result } = run([...sh('echo "$0"; printf "$A" >&2'), '$(id); *'], {
    env: { A: 'no line end' },
  });
  await result;
  expect(lines.sort()).toEqual(['$(id); *', 'no line end']);
});

test('a background job ends with its command, although it ignores the stop signal', async () => {
  const { lines, warnings, result } = run(sh('sleep 120 & echo $!'), { stopSignal: 'SIGINT' });
  expect(await result).toEqual({ exitCode: 0 });
  expect([isRunning(lines[0]), warnings]).toEqual([false, []]);
});

test('what does not stop in the grace period is killed', async () => {
  const running = run(sh('trap "" TERM; sleep 120 & echo $!; wait'), { gracePeriod: 50 });
  await expect.poll(() => running.lines).toHaveLength(1);
  expect(await running.stop()).toEqual({ failure: 'was stopped' });
  expect([isRunning(running.lines[0]), running.warnings.length]).toEqual([false, 1]);
});

describe.skipIf(process.platform !== 'linux')('a grandchild in a session of its own', () => {
  test('ends on a stop', async () => {
    const { lines, stop } = run([process.execPath, '-e', FAMILY], { keepDaemons: true });
    await expect.poll(() => familyIn(lines).map(isRunning)).toEqual([true, true, true]);
    await stop();
    expect(familyIn(lines).map(isRunning)).toEqual([false, false, false]);
  });

  test.concurrent.each([false, true])('outlives its parent: %s, as asked', async (keepDaemons) => {
    const script = `${FAMILY} setTimeout(process.exit, 1500)`;
    const { lines, result } = run([process.execPath, '-e', script], { keepDaemons });
    await result;
    const running = familyIn(lines).map(isRunning);
    if (running[2]) process.kill(Number(familyIn(lines)[2]));
    expect(running).toEqual([false, false, keepDaemons]);
  });
});

async function linesOf(chunks) {
  const lines = [];
  await eachLine(Readable.from(chunks, { objectMode: false }), (line) => lines.push(line));
  return lines;
}

test('lines are the same however the bytes are cut', async () => {
  const property = fc.asyncProperty(fc.array(fc.uint8Array({ minLength: 1 })), async (chunks) => {
    const text = Buffer.concat(chunks).toString();
    expect(await linesOf(chunks)).toEqual(text.split(/[\r\n]/).filter(Boolean));
  });
  await fc.assert(property, { seed: 1 });
});

test('a line without end comes in bounded parts', async () => {
  const lines = await linesOf(Array(4).fill('x'.repeat(10_000)));
  expect(lines.map((line) => line.length)).toEqual([16_384, 16_384, 7232]);
});
