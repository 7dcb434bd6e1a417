import type { QuotaLimits } from '../../access/contract.ts'
import type { Cancel } from '../../base/clock.ts'
import type { PeerId } from '../../base/keys.ts'
import type { Caller } from '../../wire/contract.ts'
import type { DocsContext } from '../context.ts'
import type { DocBilling } from '../sync/billing.ts'
import type { Subscribe } from '../sync/docs.pb.ts'
import type { Retention } from '../sync/retentions.ts'
import type { SyncedDoc } from '../sync/synced-doc.ts'
import type { Upstream } from '../sync/upstream.ts'
import type { ActiveDoc } from './active-doc.ts'
import type { DocRegistry } from './registry.ts'

/** What only a gateway does with docs. It is passed in, so that a browser's bundle does not have it. */
export interface DocsRole {
  readonly subscriptionLimits: QuotaLimits
  requesterFor: DocsContext['requesterFor']
  /** Serves the gateway's own methods. */
  serve(deps: DocsContext, registry: DocRegistry): void
  createUpstream(doc: SyncedDoc): Upstream
  createBilling(doc: SyncedDoc): DocBilling
  /** What a session that this request opens or renews asks of the doc. */
  retentionOf(doc: ActiveDoc, request: Subscribe, caller: Caller): Retention
  /** Gets the doc into the cache and up to date, or says why not. It is kept so until the result is called. */
  ensureLoaded(doc: ActiveDoc, request: Subscribe, caller: Caller): Promise<Cancel>
  /** The subscribers that a leaf may connect to. */
  peersToSuggest(doc: ActiveDoc, peerId: PeerId): PeerId[]
}
