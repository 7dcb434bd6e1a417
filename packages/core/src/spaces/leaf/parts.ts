import type { Files } from '../../files/contract.ts'
import type { DocsContext } from '../../live/context.ts'
import type { DocsInternals } from '../../live/index.ts'
import type { LeafLayers } from '../../routing/deps.ts'

/** What spaces are built on at a leaf. */
export interface SpaceParts extends DocsInternals {
  deps: DocsContext & Pick<LeafLayers, 'gateways'>
  files: Files
  /** As the peer's. */
  forget(key: string): Promise<void>
}
