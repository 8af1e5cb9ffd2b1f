import { onFirstUse } from '../../files/on-first-use.ts';

/** Gives the Content-Type for a file's name, if its extension is known. */
type MediaTypes = (file: string) => string | undefined;

/** Where browsers, or sites that were served by Caddy, need another type than the registry's. */
const OWN = {
  json: 'application/json',
  map: 'application/json',
  mp4: 'video/mp4',
  wav: 'audio/wav',
  flac: 'audio/flac',
  xml: 'text/xml; charset=utf-8',
};

async function load(): Promise<MediaTypes> {
  const { types } = (await import('mime-types')).default;
  const byExtension = new Map(Object.entries(OWN));
  for (const [extension, type] of Object.entries(types)) {
    byExtension.getOrInsert(extension, type.startsWith('text/') ? `${type}; charset=utf-8` : type);
  }
  return (file) => {
    const dot = file.lastIndexOf('.');
    return dot < 0 ? undefined : byExtension.get(file.slice(dot + 1).toLowerCase());
  };
}

export const mediaTypes = onFirstUse(load);
