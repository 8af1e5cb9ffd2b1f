import type { Context } from '../../../sdk/index.ts';
import { Lane } from '../automation/lane.ts';
import type { Managed } from '../automation/managed.ts';
import type { Policy } from '../automation/policy.ts';
import type { Certificate } from '../certificate.ts';
import { refreshStaple, responderOf } from './stapling.ts';

const REQUESTS_AT_ONCE = 8;

interface Job {
  readonly certificate: Certificate;
  readonly policy: Policy;
  readonly responder: string;
  readonly managed: Managed | undefined;
}

/** Keeps staples fresh, and has managed certificates replaced when they are revoked. */
export class Stapler {
  readonly #ctx: Context;
  readonly #changed: () => void;
  readonly #queued = new Set<Certificate>();
  readonly #lane = new Lane<Job>(REQUESTS_AT_ONCE, (job) => this.#run(job));

  constructor(ctx: Context, changed: () => void) {
    this.#ctx = ctx;
    this.#changed = changed;
  }

  /** Refreshes the certificate's staple in the background, if that is due. */
  check(certificate: Certificate, policy: Policy, managed?: Managed): void {
    const responder = responderOf(certificate, policy);
    if (!responder) certificate.staple = undefined;
    const isDue = certificate.isValid && (certificate.staple?.refreshAt ?? 0) <= Date.now();
    if (!responder || !isDue || this.#queued.has(certificate)) return;
    this.#queued.add(certificate);
    this.#lane.add({ certificate, policy, responder, managed });
  }

  async #run({ certificate, policy, responder, managed }: Job): Promise<void> {
    const { signal, log, events } = this.#ctx;
    const subjects = certificate.names;
    if (signal.aborted) return;
    try {
      if ((await refreshStaple(certificate, responder, policy, signal)) !== 'revoked') return;
      log.error('a certificate has been revoked', { identifiers: subjects });
      void events.emit('cert_ocsp_revoked', { subjects, certificate: certificate.chain });
      if (managed?.held?.certificate !== certificate || managed.failures > 0) return;
      managed.condemn('revoked');
      void managed.tend();
    } catch (error) {
      if (!signal.aborted)
        log.warn('could not get an OCSP staple', { identifiers: subjects, error });
    } finally {
      this.#queued.delete(certificate);
      this.#changed();
    }
  }
}
