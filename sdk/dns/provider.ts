/** One record of a zone. */
export interface DnsRecord {
  /** Relative to the zone and in lower case, such as `www`; `@` is the zone itself. */
  readonly name: string;
  /** In upper case, such as `TXT`. */
  readonly type: string;
  /** As in a zone file, with a final dot on names. For TXT it is the text itself, without quotes. */
  readonly data: string;
  /** Seconds. Without it the provider chooses; it may also raise it to its minimum. */
  readonly ttl?: number;
}

/** Options of every method of `DnsProvider`. */
export interface DnsCallOptions {
  readonly signal?: AbortSignal;
}

/**
 * `dns.providers.*`: reads and changes the records at a DNS host. Called on the main thread, and
 * calls may overlap. `zone` is in lower case, without a final dot; see `findZone`. A zone that the
 * credentials cannot see is an error that names the zone. No error may hold a credential.
 */
export interface DnsProvider {
  /** All records of the zone. */
  get(zone: string, options?: DnsCallOptions): Promise<DnsRecord[]>;
  /** Adds records beside those of the same name and type. One that exists is no error. */
  append(zone: string, records: readonly DnsRecord[], options?: DnsCallOptions): Promise<void>;
  /** Makes these the only records of each name and type among them. */
  set(zone: string, records: readonly DnsRecord[], options?: DnsCallOptions): Promise<void>;
  /** Removes the records with this name, type and data. One that is missing is no error. */
  delete(zone: string, records: readonly DnsRecord[], options?: DnsCallOptions): Promise<void>;
  /** The host keeps one TXT record only, which `append` replaces. Challenges then take turns. */
  readonly singleTxt?: boolean;
}

/** The namespaces of DNS; part of `Namespaces`. */
export interface DnsNamespaces {
  'dns.providers': DnsProvider;
}

/** A full name as `DnsRecord` has it: `www.example.com` in `example.com` is `www`. */
export function relativeDnsName(name: string, zone: string): string {
  const plain = name.toLowerCase().replace(/\.$/, '');
  if (plain === zone) return '@';
  if (!plain.endsWith(`.${zone}`)) throw new Error(`${name} is not in the zone ${zone}`);
  return plain.slice(0, -zone.length - 1);
}

/** The full name of a record, without a final dot. */
export function absoluteDnsName(name: string, zone: string): string {
  return name === '@' ? zone : `${name}.${zone}`;
}
