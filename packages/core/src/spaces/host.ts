/** The member under which a space has its `SpaceHost`. `seedmesh/yjs` is another bundle, hence a registered symbol. */
export const SPACE_HOST = Symbol.for('seedmesh.space-host')

/** What the Yjs provider needs of the peer that has opened a space. */
export interface SpaceHost {
  readonly id: string
  readonly author: string
  exportAuthor(): string
  status(): { durable: boolean; online: boolean }
}
