import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { lstat, mkdir, readFile, rm, writeFile } from 'node:fs/promises';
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
const CHECK_INTERVAL = 1000;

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
  #supervision: Promise<unknown> | undefined;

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
    const pid = Number(await readFile(this.#file('pid'), 'latin1').catch(() => ''));
    // Without one, it is being started anyway.
    if (pid > 0) process.kill(pid, 'SIGUSR2');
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
    const firstRun = (this.#supervision = this.#run());
    const deadline = performance.now() + START_TIMEOUT;
    while (!(await this.#accepts())) {
      const failure = await Promise.race([firstRun, sleep(20)]);
      if (failure) throw new Error(`php-fpm ${failure}`);
      if (performance.now() > deadline) throw new Error('php-fpm has not started within a minute');
    }
    this.#supervision = firstRun.then((failure) => this.#keepRunning(failure));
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
    const config = ['--prefix', this.#folder, '--fpm-config', this.#file('fpm.conf')];
    const flags = ['--nodaemonize', '--force-stderr', '--allow-to-run-as-root'];
    const swept = new AbortController();
    using _ = this.#watchFiles(() => swept.abort());
    try {
      await this.#writeFiles();
      const { failure } = await runSubprocess([this.#settings.program, ...flags, ...config], {
        log: this.#log,
        // An empty entry stands for PHP's own folder of settings, so ours come after those.
        env: { PHP_INI_SCAN_DIR: `${process.env.PHP_INI_SCAN_DIR ?? ''}:${this.#folder}` },
        signal: AbortSignal.any([this.#closing.signal, swept.signal]),
        stopSignal: 'SIGQUIT',
      });
      for (const file of [this.#file('pid'), this.places.socket]) await rm(file, { force: true });
      return swept.signal.aborted ? `lost its files in ${this.#folder}` : (failure ?? 'exited');
    } catch (error) {
      return `could not start: ${messageOf(error)}`;
    }
  }

  /** People and cleaning jobs empty the temporary folder, and a socket cannot be put back. */
  #watchFiles(onLoss: () => void): Disposable {
    const files = Object.values(this.places);
    let wereThere = false;
    return setInterval(() => {
      const areThere = files.every((file) => existsSync(file));
      if (!areThere && (wereThere || !existsSync(this.#folder))) onLoss();
      wereThere = areThere;
    }, CHECK_INTERVAL);
  }

  async #writeFiles(): Promise<void> {
    await mkdir(this.#folder, { mode: 0o700, recursive: true });
    const info = await lstat(this.#folder);
    if (!info.isDirectory() || info.uid !== process.geteuid?.()) {
      throw new Error(`the folder ${this.#folder} is not this user's`);
    }
    await writeFile(this.#file('fpm.conf'), fpmConfigText(this.#settings, this.places.socket));
    await writeFile(this.#file('settings.ini'), iniText(this.#settings, this.#folder));
    await writeFile(this.places.runner, WORKER_RUNNER);
  }
}
