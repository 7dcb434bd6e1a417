import type { Context } from '../base/context.ts'
import type { Signer } from '../base/crypto.ts'
import type { Cache } from '../cache/contract.ts'
import type { Pool } from '../pool/contract.ts'
import type { Settings } from '../settings.ts'
import type { Wire } from '../wire/contract.ts'

export interface AccessDeps {
  context: Context
  settings: Pick<Settings, 'gateways' | 'token' | 'user'>
  cache: Pick<Cache, 'records'>
  pool: Pool
  wire: Wire
  /** On a leaf: the author that it proves as it joins. */
  author?: Signer
}
