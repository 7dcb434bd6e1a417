import { openBrowserStore } from '../../packages/browser/src/idb-store/index.ts'
import { systemClock as clock } from '../../packages/core/src/base/clock.ts'
import { openCache } from '../../packages/core/src/cache/index.ts'
import { appends, bulk, startUp } from './workloads.mjs'

/** One measurement, on a database of its own. */
export function measure(name, count) {
  const open = async (budgetBytes) => {
    const store = await openBrowserStore(`${name}-${count}`, console)
    if (!store.durable) throw new Error('IndexedDB did not open.')
    return openCache({ store, budgetBytes, clock })
  }
  return { appends, bulk, startUp }[name](open, count)
}
