/** A key under which Node keeps something that it does not export. The runtime is pinned, and tests hold each use. */
export const symbolOf = (owner: object, name: string): symbol | undefined =>
  Object.getOwnPropertySymbols(owner).find(({ description }) => description === name);
