/** The namespaces of compression; part of `Namespaces`. */
export interface EncodingNamespaces {}
