/** The namespaces of DNS; part of `Namespaces`. */
export interface DnsNamespaces {}
