import type { Difference as Of } from '../../base/reconcile.ts'
import type { Update } from '../model/update.ts'

export { ALL, describeBuckets, itemsIn as updatesIn, MAX_ASKED, reconcile } from '../../base/reconcile.ts'
export type Difference = Of<Update>
