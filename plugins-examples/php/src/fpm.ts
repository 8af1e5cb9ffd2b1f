import { randomBytes } from 'node:crypto';
import { constants, lstat, mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatDuration, messageOf, runSubprocess, type Logger } from 'tsddy/sdk';
import { dial } from 'tsddy/sdk/net';
import { fpmConfigText, iniText, type FpmSettings } from './settings.ts';
import { WORKER_RUNNER } from './workers.ts';

const START_TIMEOUT = 60_000;
const RESTART = { first: 250, longest: 10_000, stableAfter: 10_000 };
/** The path of a socket has room for about 100 bytes. */
const LONGEST_PARENT = 60;
const CARE_INTERVAL = 3_600_000;

export const NO_FPM =
  'php-fpm is not installed: PHP is not built into this server; install php-fpm, or name the program with php_fpm in the global option frankenphp';

/** Where the threads that serve find a php-fpm. */
export interface FpmPlaces {
  readonly socket: string;
  /** The script that workers are run through. */
  readonly runner: string;
}

/**
 * One php-fpm, in a folder that only this user can enter. The folder's name is new each time, so no
 * two configs and no two servers meet in it. It lives on the main thread, and outlives reloads.
 */
export class Fpm {
  readonly places: FpmPlaces;
  readonly #settings: FpmSettings;
  readonly #log: Logger;
  readonly #folder: string;
  readonly #closing = new AbortController();
  #started: Promise<void> | undefined;
  #supervision: Promise<void> | undefined;

  constructor(settings: FpmSettings, log: Logger) {
    const parent = Buffer.byteLength(tmpdir()) > LONGEST_PARENT ? '/tmp' : tmpdir();
    this.#settings = settings;
    this.#log = log;
    this.#folder = path.resolve(parent, `tsddy-php-${randomBytes(8).toString('hex')}`);
    this.places = { socket: this.#file('fpm.sock'), runner: this.#file('worker.php') };
  }

  /** Resolves when it takes requests. From then on it is restarted whenever it ends. */
  start(): Promise<void> {
    return (this.#started ??= this.#start());
  }

  /** Has it finish its requests and begin anew, which empties PHP's cache of compiled scripts. */
  async restart(): Promise<void> {
    process.kill(Number.parseInt(await readFile(this.#file('pid'), 'latin1')), 'SIGUSR2');
  }

  async close(): Promise<void> {
    this.#closing.abort();
    if (!this.#supervision) return;
    await this.#supervision;
    await rm(this.#folder, { recursive: true, force: true });
  }

  #file(name: string): string {
    return path.join(this.#folder, name);
  }

  async #start(): Promise<void> {
    const { promise: ended, resolve: onEnd } = Promise.withResolvers<string>();
    let isReady = false;
    this.#supervision = this.#run().then((failure) =>
      isReady ? this.#keepRunning(failure) : onEnd(failure),
    );
    const deadline = performance.now() + START_TIMEOUT;
    while (!(isReady = await this.#accepts())) {
      const failure = await Promise.race([ended, sleep(20)]);
      if (failure) throw new Error(`php-fpm ${failure}`);
      if (performance.now() > deadline) throw new Error('php-fpm has not started within a minute');
    }
  }

  #accepts(): Promise<boolean> {
    return dial({ network: 'unix', host: this.places.socket, port: 0 }, { timeout: 1000 }).then(
      (socket) => Boolean(socket.destroy()),
      () => false,
    );
  }

  async #keepRunning(firstFailure: string): Promise<void> {
    const { signal } = this.#closing;
    for (let failure = firstFailure, delay = 0; !signal.aborted;) {
      this.#log.error('php-fpm has ended', { error: failure, restart_in: formatDuration(delay) });
      await sleep(delay, undefined, { signal }).catch(() => undefined);
      const started = performance.now();
      failure = await this.#run();
      const wasStable = performance.now() - started > RESTART.stableAfter;
      delay = wasStable ? 0 : Math.min(Math.max(delay * 2, RESTART.first), RESTART.longest);
    }
  }

  /** Runs it once, and says how it has ended. */
  async #run(): Promise<string> {
    const { program } = this.#settings;
    const config = ['--prefix', this.#folder, '--fpm-config', this.#file('fpm.conf')];
    const flags = ['--nodaemonize', '--force-stderr', '--allow-to-run-as-root'];
    // Some systems sweep old files out of the temporary folder.
    const care = setInterval(() => this.#writeFiles().catch(() => undefined), CARE_INTERVAL);
    try {
      if (!program) throw new Error(NO_FPM);
      await this.#writeFiles();
      const { failure } = await runSubprocess([program, ...flags, ...config], {
        log: this.#log,
        // An empty entry stands for PHP's own folder of settings, so ours come after those.
        env: { PHP_INI_SCAN_DIR: `${process.env.PHP_INI_SCAN_DIR ?? ''}:${this.#folder}` },
        signal: this.#closing.signal,
        stopSignal: 'SIGQUIT',
      });
      return failure ?? 'exited';
    } catch (error) {
      return `could not start: ${messageOf(error)}`;
    } finally {
      clearInterval(care);
    }
  }

  async #writeFiles(): Promise<void> {
    await mkdir(this.#folder, { mode: 0o700, recursive: true });
    const info = await lstat(this.#folder);
    if (!info.isDirectory() || info.uid !== process.geteuid?.()) {
      throw new Error(`the folder ${this.#folder} is not this user's`);
    }
    const files = {
      'fpm.conf': fpmConfigText(this.#settings, this.places.socket),
      'settings.ini': iniText(this.#settings, this.#folder),
      'worker.php': WORKER_RUNNER,
    };
    for (const [name, text] of Object.entries(files)) {
      // Without emptying it first, since PHP may be reading it.
      await writeFile(this.#file(name), text, { flag: constants.O_WRONLY | constants.O_CREAT });
    }
  }
}
