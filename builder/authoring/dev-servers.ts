// The server processes of `tsbuild dev`. A new one loads and provisions while the last still serves,
// and only then takes over. The ports are bound here and lent to each, so they never close in between.
import { fork, type ChildProcess, type SendHandle } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { createInterface } from 'node:readline';
import { bindTcp } from '../../core/listeners/bind.ts';
import { messageOf } from '../../sdk/index.ts';
import type { Reply, Request } from './dev-hook.ts';
import { readableLine } from './dev-logs.ts';

/** How long a server that is being replaced has for its requests in flight. */
const GRACE_MS = 1000;

interface HeldPort {
  readonly host: string;
  readonly port: number;
  /** Never connected or read. It holds the handle. */
  readonly socket: net.Socket;
  user: ChildProcess;
}

/** How the servers are started, and who hears of them. */
export interface Launch {
  readonly script: string;
  readonly args: readonly string[];
  /** Node's flag for a debugger. */
  readonly inspect: string | undefined;
  readonly rawLogs: boolean;
  /** The files that the active config was made from. */
  onActive(inputs: readonly string[]): void;
  /** A server has ended by itself. */
  onExit(isWell: boolean, isLastServing: boolean): void;
}

export class DevServers implements AsyncDisposable {
  readonly #launch: Launch;
  /** Those that run, and when each has ended and its output has been printed. */
  readonly #running = new Map<ChildProcess, Promise<unknown>>();
  readonly #ports = new Set<HeldPort>();
  #serving: ChildProcess | undefined;

  constructor(launch: Launch) {
    this.#launch = launch;
  }

  /** Starts a server with these variables, in place of any that has yet to take over. */
  async start(variables: Record<string, string>): Promise<void> {
    const { script, args, inspect, rawLogs } = this.#launch;
    // Two cannot share the debugger's port.
    await this.#stopAllBut(inspect ? undefined : this.#serving);
    const child = fork(script, args, {
      execArgv: inspect ? [inspect] : [],
      env: { TSDDY_TRACE: 'cause', ...process.env, ...variables },
      stdio: ['inherit', 'inherit', rawLogs ? 'inherit' : 'pipe', 'ipc'],
    });
    if (child.stderr) {
      createInterface({ input: child.stderr }).on('line', (line) =>
        process.stderr.write(readableLine(line)),
      );
    }
    let replies = Promise.resolve();
    child.on('message', (request: Request) => {
      replies = replies.then(async () => {
        const [reply = {}, handle] = (await this.#answer(child, request)) ?? [];
        child.send(reply, handle, () => undefined);
      });
    });
    const ended = once(child, 'exit').then(async ([status]) => {
      // A process that it has started may keep the pipe open.
      if (child.stderr?.readable)
        await once(child.stderr, 'close', { signal: AbortSignal.timeout(GRACE_MS) }).catch(() =>
          Object(child.stderr).unref(),
        );
      this.#running.delete(child);
      if (this.#serving === child) this.#serving = undefined;
      if (!child.killed) this.#launch.onExit(status === 0, this.#serving !== undefined);
    });
    this.#running.set(child, ended);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#stopAllBut(undefined);
    this.#release(() => true);
  }

  async #answer(child: ChildProcess, request: Request): Promise<[Reply, SendHandle?] | void> {
    if (child.killed) return;
    if (request.type === 'bind') return this.#bind(child, request.host, request.port);
    if (request.type === 'start') {
      if (this.#serving === child) return;
      this.#serving = child;
      await this.#stopAllBut(child);
    } else if (request.type === 'unbind') {
      this.#release(({ host, port }) => host === request.host && port === request.port);
    } else {
      this.#release(({ user }) => user !== child);
      this.#launch.onActive(request.inputs);
    }
  }

  #bind(user: ChildProcess, host: string, wanted: number): [Reply, SendHandle?] {
    let held = this.#ports.values().find((each) => each.host === host && each.port === wanted);
    try {
      if (!held) {
        // The last config may have had this port on another interface.
        this.#release((each) => each.port === wanted && each.user !== user);
        const handle = bindTcp(host, wanted);
        const { port } = handle.address();
        this.#ports.add((held = { host, port, socket: new net.Socket({ handle }), user }));
      }
    } catch (error) {
      return [{ error: { message: messageOf(error), code: Object(error).code } }];
    }
    held.user = user;
    // Of a server or a socket, only the bare handle can be sent without its receiver using it at once.
    return [{ port: held.port }, Reflect.get(held.socket, '_handle')];
  }

  #release(isDue: (held: HeldPort) => boolean): void {
    for (const held of this.#ports.values().filter(isDue)) {
      this.#ports.delete(held);
      held.socket.destroy();
    }
  }

  async #stopAllBut(kept: ChildProcess | undefined): Promise<void> {
    const others = [...this.#running].filter(([child]) => child !== kept);
    await Promise.all(
      others.map(([child, ended]) => {
        const timer = setTimeout(() => child.kill('SIGKILL'), GRACE_MS);
        if (!child.killed) child.kill();
        return ended.finally(() => clearTimeout(timer));
      }),
    );
  }
}
