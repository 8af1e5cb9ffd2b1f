/** The namespaces of the reverse proxy; part of `Namespaces`. */
export interface ProxyNamespaces {}
