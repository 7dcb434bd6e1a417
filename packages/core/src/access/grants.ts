import type { Permission } from '../wire/contract.ts'
import { Grant } from './access.pb.ts'

/** Whether a peer that is no trusted gateway has a permission, given its grant. */
export function covers(grant: Grant | undefined, permission: Permission): boolean {
  switch (permission) {
    case 'anyone':
      return true
    case 'read':
      return grant === Grant.READ || grant === Grant.WRITE
    case 'write':
      return grant === Grant.WRITE
    case 'gateway':
      return false
  }
}
