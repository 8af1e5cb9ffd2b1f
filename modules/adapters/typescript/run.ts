import { existsSync, realpathSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Worker } from 'node:worker_threads';
import { ConfigError, messageOf, type Config } from '../../../sdk/index.ts';
import { SourceText } from '../source-text.ts';
import { evaluate, type Line, type Order, type Origin, type Report } from './evaluate.ts';
import { markLiterals } from './mark.ts';

const MOST_SECONDS = 30;

/** Runs the text of a config, whose imports start from `file`. */
export async function runConfig(text: string, file: string): Promise<Config> {
  const entry = pathToFileURL(existsSync(file) ? realpathSync(file) : file).href;
  const sources = new Map([[entry, new SourceText(text, file)]]);
  const nameOf = (url: string) => path.relative('.', fileURLToPath(url));
  const positionOf = ({ url, line }: Line) =>
    sources.get(url)?.position(line) ?? { file: nameOf(url), line };
  const refusal = (message: string, at?: Line) =>
    new ConfigError(at ? message : `${file}: ${message}`, { source: at && positionOf(at) });

  function locate(root: Origin, wanted: readonly (string | number)[]) {
    let origin = root;
    for (const step of wanted) {
      const member = origin.members?.get(String(step));
      if (!member) break;
      origin = member;
    }
    return positionOf(origin);
  }

  let unparsed: Line | undefined;
  /** Node has the last word on syntax, but does not always say where a mistake is. */
  function marked(code: string, url: string): string {
    try {
      return markLiterals(code, url);
    } catch (error) {
      unparsed = { url, line: Object(error).loc?.line ?? 1 };
      return code;
    }
  }

  const { promise, resolve, reject } = Promise.withResolvers<Config>();
  const order: Order = { url: entry, text, answered: new Int32Array(new SharedArrayBuffer(4)) };
  const worker = new Worker(`(${evaluate})()`, {
    eval: true,
    name: 'config',
    workerData: order,
    // Node would call its stripping of types experimental.
    execArgv: ['--no-warnings'],
  });
  worker.on('message', (report: Report) => {
    if ('message' in report) return reject(refusal(report.message, report.at ?? unparsed));
    if ('json' in report) {
      const { json, origin } = report;
      const inputs = [file, ...report.inputs.map((url) => fileURLToPath(url))];
      return resolve({ json, inputs, locate: (wanted) => locate(origin, wanted) });
    }
    const { url } = report;
    if (url !== entry) sources.set(url, new SourceText(report.text, nameOf(url)));
    worker.postMessage(marked(report.code, url));
    Atomics.store(order.answered, 0, 1);
    Atomics.notify(order.answered, 0);
  });
  worker.on('error', (error) => reject(refusal(messageOf(error))));
  worker.on('exit', () =>
    reject(refusal('it exits, or waits for what never comes, before it gives a config')),
  );
  const timer = setTimeout(
    () => reject(refusal(`it runs for over ${MOST_SECONDS} seconds`)),
    MOST_SECONDS * 1000,
  );
  try {
    return await promise;
  } finally {
    clearTimeout(timer);
    void worker.terminate();
  }
}
