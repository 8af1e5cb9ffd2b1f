import { existsSync } from 'node:fs';
import { constants, homedir, userInfo } from 'node:os';
import { messageOf, shareThread } from 'tsddy/sdk';
import type { Channel, ChannelRequest, Verdict, WindowSize } from './channel.ts';
import type { Actions, Shell } from './config/policy.ts';
import type { User } from './connection.ts';
import { startInTerminal, startWithPipes, type Process } from './process.ts';
import type { Quotas } from './quotas.ts';
import { serveSftp } from './sftp/server.ts';

/** The signals of RFC 4254. */
const SIGNALS = /^SIG(ABRT|ALRM|FPE|HUP|ILL|INT|KILL|PIPE|QUIT|SEGV|TERM|USR1|USR2)$/;
const PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
const LOCALE_VARIABLE = /^(LANG|LC_[A-Z]{1,16})$/;
/** Without a slash, by which a locale or a terminal type would name a file to load. */
const PLAIN_WORD = /^\w[\w.@+-]{0,63}$/;
const MOST_VARIABLES = 32;

const isSignal = (name: string): name is NodeJS.Signals => SIGNALS.test(name);

/** A session channel: first its settings, then one command, shell or subsystem. */
export class Session {
  readonly #channel: Channel;
  readonly #user: User;
  readonly #quotas: Quotas;
  readonly #variables = new Map<string, string>();
  #terminal: (WindowSize & { readonly term: string }) | undefined;
  #process: Process | undefined;
  #hasBegun = false;
  #isForced = false;

  constructor(channel: Channel, user: User, quotas: Quotas) {
    this.#channel = channel;
    this.#user = user;
    this.#quotas = quotas;
  }

  handle({ type, data }: ChannelRequest): Verdict {
    if (type === 'window-change') return this.#resize(data);
    if (type === 'signal') return this.#signal(`SIG${data}`);
    if (type === 'eow@openssh.com') return this.#closeOutput();
    if (this.#hasBegun) return false;
    if (type === 'env') return this.#setVariable(data.name, data.value);
    if (type === 'pty-req') {
      if (this.#mayHaveTerminal()) this.#terminal = data;
      return this.#terminal !== undefined;
    }
    if (type !== 'shell' && type !== 'exec' && type !== 'subsystem') return false;
    const verdict = type === 'subsystem' ? this.#subsystem(data) : this.#command(data ?? undefined);
    this.#hasBegun = verdict !== false;
    // Commands are not logged, since they often hold secrets.
    this.#user.log(verdict ? 'session started' : 'session refused', { type });
    return verdict;
  }

  #mayHaveTerminal(): boolean {
    return this.#user.key.allowsTerminal && (this.#user.policy()?.allowsTerminals ?? false);
  }

  #setVariable(name: string, value: string): boolean {
    const isTaken = LOCALE_VARIABLE.test(name) && PLAIN_WORD.test(value);
    if (!isTaken || this.#variables.size >= MOST_VARIABLES) return false;
    this.#variables.set(name, value);
    return true;
  }

  #resize(size: WindowSize): boolean {
    this.#terminal &&= { ...this.#terminal, ...size };
    this.#process?.resize?.(size);
    return this.#terminal !== undefined;
  }

  /** Who is held to one command may not steer it with signals either. */
  #signal(name: string): boolean {
    if (!this.#process || this.#isForced || !isSignal(name)) return false;
    this.#process.signal(name);
    return true;
  }

  /** The client has nowhere to put more output, as after `ssh host yes | head`. */
  #closeOutput(): boolean {
    this.#process?.closeOutput();
    return this.#process !== undefined;
  }

  #subsystem(name: string): Verdict {
    const { key, peer, policy } = this.#user;
    const share = name === 'sftp' && key.command === undefined && policy()?.share(peer);
    if (!share) return false;
    this.#channel.isAllowed = () => {
      const now = policy()?.share(peer);
      return now?.root === share.root && (share.readOnly || !now.readOnly);
    };
    return () => serveSftp(this.#channel, share, this.#quotas);
  }

  #command(command: string | undefined): Verdict {
    const { peer, policy } = this.#user;
    const actions = policy()?.actions(peer);
    if (!actions || (!actions.shell && actions.responses.length === 0)) return false;
    const { shell } = actions;
    if (command?.includes('\0') || (shell?.needsTerminal && !this.#terminal)) return false;
    this.#channel.isAllowed = () => {
      const now = policy()?.actions(peer).shell;
      const isAlike =
        now?.program === shell?.program && now?.forcedCommand === shell?.forcedCommand;
      return isAlike && (!this.#terminal || this.#mayHaveTerminal());
    };
    return this.#channel.isAllowed() && (() => this.#act(actions, command));
  }

  async #act({ responses, shell }: Actions, command: string | undefined): Promise<void> {
    const channel = this.#channel;
    for (const response of responses) await channel.send(Buffer.from(`${response}\n`));
    // Starting a process holds the thread for milliseconds, and one read can ask for hundreds.
    await shareThread();
    let outcome: number | string = 0;
    try {
      if (shell && !channel.isClosed) outcome = await this.#run(shell, command);
    } catch (error) {
      this.#user.log('the shell did not start', { reason: messageOf(error) });
      await channel.send(Buffer.from('The shell did not start.\n'), true);
      outcome = 126;
    }
    channel.sendExit(outcome);
    channel.sendEnd();
  }

  /** Nothing but the home folder comes from the server's own environment. */
  #environment(shell: Shell, original: string | undefined) {
    const { username } = userInfo();
    const { remoteAddress, remotePort, localAddress, localPort } = this.#user.peer;
    const term = this.#terminal?.term;
    return {
      ...Object.fromEntries(this.#variables),
      PATH,
      HOME: homedir(),
      USER: username,
      LOGNAME: username,
      SHELL: shell.program,
      TERM: term === undefined || PLAIN_WORD.test(term) ? term : 'dumb',
      SSH_CLIENT: `${remoteAddress} ${remotePort} ${localPort}`,
      SSH_CONNECTION: `${remoteAddress} ${remotePort} ${localAddress} ${localPort}`,
      SSH_ORIGINAL_COMMAND: original,
      ...shell.env,
    };
  }

  async #run(shell: Shell, asked: string | undefined): Promise<number | string> {
    const channel = this.#channel;
    const forced = shell.forcedCommand ?? this.#user.key.command;
    this.#isForced = forced !== undefined;
    const command = forced ?? asked;
    const env = this.#environment(shell, this.#isForced ? asked : undefined);
    const launch = {
      program: shell.program,
      args: command === undefined ? ['-l'] : ['-c', command],
      cwd: existsSync(env.HOME) ? env.HOME : '/',
      env,
    };
    const running = this.#terminal
      ? startInTerminal(launch, this.#terminal)
      : startWithPipes(launch);
    this.#process = running;
    channel.onClose(() => running.hangUp());
    void running.feed(channel);
    const [outcome] = await Promise.all([
      running.exited,
      ...running.outputs.map((output, index) => channel.sendAll(output, index > 0)),
    ]);
    if (typeof outcome === 'number' || SIGNALS.test(outcome)) return outcome;
    return 128 + constants.signals[outcome];
  }
}
