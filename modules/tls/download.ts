import type { HttpAnswer } from '../../sdk/net/index.ts';

/** How certificates, staples and CA lists are fetched. */
export const DOWNLOAD = { timeout: 10_000, redirects: 10 };

/** The error for an answer with the wrong status. It leaves out the query, which may be secret. */
export const unexpectedAnswer = ({ origin, pathname }: URL, { status }: HttpAnswer) =>
  new Error(`${origin}${pathname} answered ${status}`);
