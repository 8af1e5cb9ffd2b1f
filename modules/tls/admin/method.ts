import { HttpError, type AdminRequest } from '../../../sdk/index.ts';

export function requireMethod({ method }: AdminRequest, wanted: string): void {
  if (method !== wanted) throw new HttpError(405, `${method} is not allowed here; use ${wanted}`);
}
