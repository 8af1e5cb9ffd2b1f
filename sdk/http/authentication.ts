/** The namespaces of authentication; part of `Namespaces`. */
export interface AuthenticationNamespaces {}
