/** The namespaces of templates; part of `Namespaces`. */
export interface TemplateNamespaces {}
