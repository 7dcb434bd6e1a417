import {
  type Awareness,
  applyAwarenessUpdate,
  encodeAwarenessUpdate,
  removeAwarenessStates,
} from 'y-protocols/awareness'
import { callSafely } from '#core/base/callbacks.ts'
import { type Cancel, every, systemClock } from '#core/base/clock.ts'
import type { Shared, SharedEvents } from '#core/live/api.ts'

/** Awareness drops a state that is not renewed in 30 s. */
const RENEW_MS = 10_000

type State = readonly [clientId: number, clock: number, json: string]

interface Member {
  state: State | undefined
  /** Called when the state of any member has changed. */
  refresh(): void
}

interface Provider {
  readonly awareness: Awareness
  readonly peerId: string
  readonly origin: unknown
  onError(error: unknown): void
}

/** A peer has one presence value in a log, so its providers on that log pool their states. By peer id and key. */
const pools = new Map<string, Set<Member>>()

/**
 * Carries awareness as presence, whose value is a list of states. Presence knows who is here, so nothing is sent
 * to keep a state alive, and a hidden tab with throttled timers keeps its cursor. Returns a function that ends it.
 */
export function shareAwareness(provider: Provider, log: Shared<SharedEvents>): Cancel {
  const { awareness, peerId, origin } = provider
  const poolName = `${peerId} ${log.key}`
  const pool = pools.get(poolName) ?? new Set()
  /** By client id. The peer that showed an id first has it, so that nobody can move another's cursor. */
  const shown = new Map<number, { from: string; json: string }>()

  const pooledStates = (): State[] => [...pool].flatMap(({ state }) => (state ? [state] : []))

  const show = (from: string, [id, clock, json]: State): void => {
    const last = shown.get(id)
    if (
      id === awareness.clientID ||
      (last && (last.from !== from || (last.json === json && awareness.states.has(id))))
    )
      return
    const state = JSON.parse(json)
    if (typeof state !== 'object') return
    shown.set(id, { from, json })
    // Presence has put the values in order already, and awareness ignores one whose clock has not advanced.
    const next = Math.max(clock, (awareness.meta.get(id)?.clock ?? 0) + 1)
    const sender = { states: new Map([[id, state]]), meta: new Map([[id, { clock: next }]]) }
    applyAwarenessUpdate(awareness, encodeAwarenessUpdate(sender as Awareness, [id]), origin)
  }

  const showOnly = (statesByPeer: Map<string, State[]>): void => {
    const gone = [...shown].filter(([id, { from }]) => !statesByPeer.get(from)?.some((it) => it[0] === id))
    for (const [id] of gone) shown.delete(id)
    removeAwarenessStates(
      awareness,
      gone.map(([id]) => id),
      origin,
    )
    for (const [from, states] of statesByPeer) {
      try {
        for (const state of states) show(from, state)
      } catch {
        // Not a provider's value: the app may use the log's presence for something else.
      }
    }
  }

  const showAll = (): void => {
    const others = log.presence.others.map((it) => [it.peerId, statesIn(it.value)] as const)
    showOnly(new Map([[peerId, pooledStates()], ...others]))
  }

  const member: Member = {
    state: undefined,
    refresh() {
      const states = pooledStates()
      callSafely(log.presence.set, [states.length > 0 ? states : null], provider.onError)
      showAll()
    },
  }

  const publishOrThrow = (): void => {
    const { clientID, meta } = awareness
    const json = JSON.stringify(awareness.getLocalState())
    if (json === (member.state?.[2] ?? 'null')) return
    member.state = json === 'null' ? undefined : [clientID, meta.get(clientID)?.clock ?? 0, json]
    for (const it of pool) it.refresh()
  }

  const publish = (): void => callSafely(publishOrThrow, [], provider.onError)

  const onUpdate = (_: unknown, by: unknown): void => {
    if (by === 'timeout') showAll()
    else if (by !== origin) publish()
  }

  pools.set(poolName, pool.add(member))
  const stopRenewing = every(systemClock, RENEW_MS, () => {
    for (const [id, meta] of awareness.meta) if (shown.has(id)) meta.lastUpdated = Date.now()
  })
  const off = log.on('presence', showAll)
  awareness.on('update', onUpdate)
  publish()
  showAll()
  return () => {
    stopRenewing()
    off()
    awareness.off('update', onUpdate)
    pool.delete(member)
    if (pool.size === 0) pools.delete(poolName)
    for (const it of pool) it.refresh()
    showOnly(new Map())
  }
}

function statesIn(value: unknown): State[] {
  const isState = (it: unknown): boolean =>
    Array.isArray(it) && Number.isSafeInteger(it[0]) && it[0] >= 0 && Number.isSafeInteger(it[1])
  return Array.isArray(value) ? value.filter(isState) : []
}
