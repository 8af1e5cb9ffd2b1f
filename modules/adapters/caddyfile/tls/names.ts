import { isIP } from 'node:net';
import { IpRanges, PRIVATE_RANGES } from '../../../../sdk/index.ts';

/** A name, and each wildcard that covers it: `a.b`, `*.b`, `*.*`. */
export function coveringNames(name: string): string[] {
  const labels = name.split('.');
  const names = [name];
  for (const index of labels.keys()) {
    labels[index] = '*';
    names.push(labels.join('.'));
  }
  return names;
}

/** Whether any certificate could be for this name. */
export function canBeCertified(name: string): boolean {
  if (name.includes('*') && name !== '*' && !name.startsWith('*.')) return false;
  return !/^\.|\.$|[\s()[\]{}<>"\\!@#$%^&|;'+=]/.test(name);
}

/** Whether, unless told otherwise, a public CA is asked for this name rather than the local one. */
export function isPublicName(name: string, onDemand = false): boolean {
  if (isIP(name) || /^localhost$|\.(localhost|local|internal|home\.arpa)$/.test(name)) return false;
  return onDemand || name.split('*.').length <= 2;
}

/** Whether a public CA may certify this IP address, although it is not asked by default. */
export const isPublicAddress = (name: string): boolean =>
  isIP(name) > 0 && !new IpRanges(PRIVATE_RANGES).contains(name);

/** Tailscale issues these itself. */
export const isTailscaleName = (name: string): boolean => name.endsWith('.ts.net');
