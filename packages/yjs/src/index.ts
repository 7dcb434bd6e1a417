// seedmesh/yjs: a Yjs provider on a compactable log. It uses only the public API, and is a bundle of its own.
// provider.ts is the public face, and connection.ts opens the log. Updates pass between the Y.Docs (doc-tree.ts)
// and the log (log-sync.ts, compactor.ts) through update-store.ts, in the entries of entry-format.ts.
// awareness.ts is awareness on presence, and rescue.ts covers a closing tab.

export type { ProviderOptions, ProviderTarget } from './arguments.ts'
export { type ProviderEvents, SeedmeshProvider } from './provider.ts'
