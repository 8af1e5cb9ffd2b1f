import type { StorageLeases } from 'tsddy/sdk';
import type { Consul } from './client.ts';

/** The flags by which Consul's own clients, Caddy among them, know that a key is a lock. */
const LOCK_FLAGS = 0x2ddc_cbc0_58a5_0c18n;

/** An order is locked where Caddy locks it. Any other name could be that of a value. */
const keyOf = (name: string) => (name.startsWith('issue_cert_') ? name : `locks/${name}`);

/** Locks as keys that a session has acquired. The key goes when the session ends. */
export function consulLeases(consul: Consul, lifetime: number): Omit<StorageLeases, 'lastOutage'> {
  const sessions = new Map<string, string>();
  const settings = JSON.stringify({
    Name: 'tsddy',
    TTL: `${lifetime}ms`,
    Behavior: 'delete',
    LockDelay: '1ms',
    // The TTL alone says whether the holder lives, and so the token needs no right to read nodes.
    Checks: [],
    NodeChecks: [],
  });

  async function release(_name: string, owner: string): Promise<void> {
    const session = sessions.get(owner);
    sessions.delete(owner);
    if (session) await consul.send('PUT', `session/destroy/${session}`);
  }

  async function take(name: string, owner: string): Promise<boolean> {
    if ((await consul.read(keyOf(name)))?.Session) return false;
    const session = await consul.send<{ ID: string }>('PUT', 'session/create', settings);
    if (!session) throw new Error('Consul made no session');
    const path = `${consul.pathOf(keyOf(name))}?acquire=${session.ID}&flags=${LOCK_FLAGS}`;
    const isTaken = await consul.send<boolean>('PUT', path);
    sessions.set(owner, session.ID);
    if (!isTaken) await release(name, owner);
    return Boolean(isTaken);
  }

  async function renew(name: string, owner: string): Promise<boolean> {
    const session = sessions.get(owner);
    const isAlive = session && (await consul.send('PUT', `session/renew/${session}`));
    if (isAlive && (await consul.read(keyOf(name)))?.Session === session) return true;
    await release(name, owner);
    return take(name, owner);
  }

  return { lifetime, take, renew, release };
}
