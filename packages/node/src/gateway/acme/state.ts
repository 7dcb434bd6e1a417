// What `tls: 'auto'` keeps in the data directory: one record, replaced atomically, so that a certificate and its
// key can never be out of step.
import { createPrivateKey, generateKeyPairSync, X509Certificate } from 'node:crypto'
import { createSecureContext, type SecureContext } from 'node:tls'
import { fromUtf8, utf8 } from '#core/base/bytes.ts'
import type { Log } from '#core/base/context.ts'
import { SeedmeshError } from '#core/base/errors.ts'
import type { Records } from '#core/cache/contract.ts'
import type { AutoTls } from '../config/auto-tls.ts'
import type { FailureHistory } from './schedule.ts'

const RECORD = 'acme'
const VERSION = 1

export type StateStore = Pick<Records, 'get' | 'set'>

/** Both in PEM. `cert` includes the chain. */
export interface KeyPair {
  cert: string
  key: string
}

/** An order whose certificate may have been issued, and so counts against the authority's weekly limit. */
export interface OpenOrder {
  url: string
  /** The certificate's private key, in PEM. */
  key: string
  placedAtMs: number
}

export interface AcmeState extends FailureHistory {
  directoryUrl: string
  host: string
  accountKey: string
  /** The authority's terms of service, when they were last accepted. */
  terms?: string | undefined
  issued?: KeyPair | undefined
  order?: OpenOrder | undefined
  renewAtMs: number
}

export interface LoadedPair {
  context: SecureContext
  validFromMs: number
  validToMs: number
}

/** The stored state, as far as it applies to these settings. A certificate outlasts a change of authority. */
export async function loadState(
  records: StateStore,
  { directoryUrl, host }: AutoTls,
  log: Log,
): Promise<AcmeState> {
  const fresh = {
    directoryUrl,
    host,
    accountKey: newPrivateKey(),
    renewAtMs: 0,
    failedOrdersAtMs: [],
    notBeforeMs: 0,
  }
  const bytes = await records.get(RECORD)
  const stored = bytes && decode(bytes)
  if (bytes && !stored)
    log.warn({ record: RECORD }, 'the stored TLS certificate is damaged, and will be replaced')
  if (!stored) return fresh
  if (stored.directoryUrl !== directoryUrl)
    return { ...fresh, issued: stored.host === host ? stored.issued : undefined }
  return stored.host === host ? stored : { ...fresh, accountKey: stored.accountKey, terms: stored.terms }
}

export function saveState(records: StateStore, state: AcmeState): Promise<void> {
  return records.set(RECORD, utf8(JSON.stringify({ ...state, version: VERSION })))
}

/** Throws if the two cannot be read, or do not belong together. */
export function loadPair(pair: KeyPair): LoadedPair {
  const { validFrom, validTo } = new X509Certificate(pair.cert)
  return {
    context: createSecureContext(pair),
    validFromMs: Date.parse(validFrom),
    validToMs: Date.parse(validTo),
  }
}

export function newPrivateKey(): string {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  return privateKey.export({ type: 'pkcs8', format: 'pem' }).toString()
}

/** Undefined if it is damaged. */
function decode(bytes: Uint8Array): AcmeState | undefined {
  let version: unknown
  try {
    const state: AcmeState & { version: unknown } = JSON.parse(fromUtf8(bytes))
    version = state.version
    createPrivateKey(state.accountKey)
    if (state.order) createPrivateKey(state.order.key)
    if (state.issued) loadPair(state.issued)
    const times = [state.renewAtMs, state.notBeforeMs, ...state.failedOrdersAtMs]
    if (version === VERSION && times.every(Number.isFinite)) return state
  } catch {
    // Damaged, unless it is newer.
  }
  if (typeof version !== 'number' || version <= VERSION) return undefined
  throw new SeedmeshError(
    'STORAGE_FAILED',
    'The stored TLS certificate is from a newer version. Upgrade Seedmesh.',
  )
}
